#include "go_asm.h"
#include "textflag.h"

TEXT ·getg(SB), NOSPLIT, $0-8
	MOVQ (TLS), AX
	MOVQ AX, ret+0(FP)
	RET

TEXT ·systemstack(SB), NOSPLIT|NOFRAME, $0-8
	MOVQ ·systemstackPC(SB), AX
	JMP  AX

TEXT ·Pause(SB), NOSPLIT, $0-8
	MOVQ n+0(FP), AX

again:
	PAUSE
	DECQ AX
	JGT  again
	RET

TEXT ·schedYield(SB), NOSPLIT, $0-0
	MOVL $24, AX
	SYSCALL
	RET

TEXT ·prefetch(SB), NOSPLIT, $0-16
	MOVQ addr+0(FP), AX
	MOVQ size+8(FP), BX
	ADDQ AX, BX
	ANDQ $~63, AX

again:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, BX
	JCS        again
	RET

TEXT ·ReturnAddresses(SB), NOSPLIT|NOFRAME, $0-32
	MOVQ (TLS), DX
	MOVQ const_GStackHi(DX), DX
	SUBQ $16, DX               // the highest place for a frame pointer and a return address
	MOVQ pcs_base+0(FP), DI
	MOVQ SP, BX                // the last frame
	MOVQ BP, SI                // the next
	XORL AX, AX

again:
	CMPQ AX, pcs_len+8(FP)
	JGE  done
	CMPQ SI, BX
	JLS  done
	CMPQ SI, DX
	JHI  done
	MOVQ 8(SI), CX
	MOVQ CX, (DI)(AX*8)
	INCQ AX
	MOVQ SI, BX
	MOVQ (SI), SI
	JMP  again

done:
	MOVQ AX, n+24(FP)
	RET

// beforeSwitch calls the Go function of that name, with the arguments in AX, BX, CX and DI, on the system stack.
// It keeps AX, BX, BP and R14.
TEXT beforeSwitch<>(SB), NOSPLIT, $48-0
	LEAQ  callBeforeSwitch<>(SB), DX // a closure: its code, and then the arguments
	MOVQ  DX, 8(SP)
	MOVQ  AX, 16(SP)
	MOVQ  BX, 24(SP)
	MOVQ  CX, 32(SP)
	MOVQ  DI, 40(SP)
	LEAQ  8(SP), DX
	MOVQ  DX, 0(SP)
	CALL  ·systemstack(SB)
	MOVQ  (TLS), R14
	XORPS X15, X15
	MOVQ  16(SP), AX
	MOVQ  24(SP), BX
	RET

// The lowest four words of the frame are for the callee, to spill its arguments.
TEXT callBeforeSwitch<>(SB), NOSPLIT, $40-0
	MOVQ  8(DX), AX
	MOVQ  16(DX), BX
	MOVQ  24(DX), CX
	MOVQ  32(DX), DI
	MOVQ  ·gRace(SB), SI
	MOVQ  (R14)(SI*1), DX
	MOVQ  DX, 32(SP)
	MOVQ  ·ignoredRace(SB), DX
	MOVQ  DX, (R14)(SI*1)
	XORPS X15, X15
	MOVQ  ·beforeSwitchFunc(SB), DX
	CALL  (DX)
	MOVQ  ·gRace(SB), SI
	MOVQ  32(SP), DX
	MOVQ  DX, (R14)(SI*1)
	RET

TEXT ·beforeSwitchCode(SB), NOSPLIT, $0-8
	LEAQ beforeSwitch<>(SB), AX
	MOVQ AX, ret+0(FP)
	RET
