#include "go_asm.h"
#include "textflag.h"

TEXT ·getg(SB), NOSPLIT, $0-8
	MOVQ (TLS), AX
	MOVQ AX, ret+0(FP)
	RET

TEXT current<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ const_GStackHi(R14), AX
	LEAQ -const_TopSize(AX), BX
	CMPQ BX, const_GTopSP(R14)
	JNE  goroutine
	MOVQ const_TopControl(AX), AX
	RET

goroutine:
	XORL AX, AX
	RET

TEXT identity<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ const_GStackHi(R14), AX
	LEAQ -const_TopSize(AX), BX
	CMPQ BX, const_GTopSP(R14)
	JNE  goroutine
	MOVQ const_TopControl(AX), AX
	MOVQ Control_Identity(AX), AX
	RET

goroutine:
	MOVL $const_Anonymous, AX
	RET

TEXT ·controlCode(SB), NOSPLIT, $0-16
	LEAQ current<>(SB), AX
	MOVQ AX, current+0(FP)
	LEAQ identity<>(SB), AX
	MOVQ AX, identity+8(FP)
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

TEXT ·setTimer(SB), NOSPLIT, $32-24
	MOVQ $0, 0(SP)              // no interval
	MOVQ $0, 8(SP)
	MOVQ seconds+8(FP), AX
	MOVQ AX, 16(SP)
	MOVQ nanoseconds+16(FP), AX
	MOVQ AX, 24(SP)
	MOVL id+0(FP), DI
	XORL SI, SI
	MOVQ SP, DX
	XORL R10, R10
	MOVL $223, AX               // timer_settime
	SYSCALL
	RET

TEXT ·pendingSignals(SB), NOSPLIT, $0-8
	MOVQ $0, ret+0(FP)
	LEAQ ret+0(FP), DI
	MOVL $8, SI
	MOVL $127, AX      // rt_sigpending
	SYSCALL
	RET
