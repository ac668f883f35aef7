#include "go_asm.h"
#include "textflag.h"

// handler is what the kernel calls: DI is the signal, SI its siginfo and DX the ucontext.
TEXT handler<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVL 8(SI), AX               // si_code
	CMPL AX, $const_siTimer
	JEQ  queued
	CMPL AX, $const_siQueue
	JNE  foreign

queued:
	CMPW    30(SI), $const_keyMagic
	JNE     foreign
	MOVQ    24(SI), CX            // si_value
	MOVWLZX CX, AX
	ANDL    $(const_maxLines-1), AX
	LEAQ    ·lines(SB), R8
	MOVQ    (R8)(AX*8), AX
	TESTQ   AX, AX
	JZ      done
	CMPQ    CX, Line_key(AX)
	JNE     done

	// Another handler may have passed the signal on, so keep the registers that C expects kept.
	ADJSP $72
	MOVQ  BX, 24(SP)
	MOVQ  BP, 32(SP)
	MOVQ  R12, 40(SP)
	MOVQ  R13, 48(SP)
	MOVQ  R14, 56(SP)
	MOVQ  R15, 64(SP)
	MOVQ  Line_signalG(AX), R14
	MOVQ  TLS, CX
	MOVQ  0(CX)(TLS*1), BX
	MOVQ  BX, 16(SP)
	MOVQ  R14, 0(CX)(TLS*1)
	MOVQ  DX, BX
	XORPS X15, X15
	MOVQ  ·tickHandler(SB), DX
	CALL  (DX)
	MOVQ  16(SP), AX
	MOVQ  TLS, CX
	MOVQ  AX, 0(CX)(TLS*1)
	MOVQ  24(SP), BX
	MOVQ  32(SP), BP
	MOVQ  40(SP), R12
	MOVQ  48(SP), R13
	MOVQ  56(SP), R14
	MOVQ  64(SP), R15
	ADJSP $-72

done:
	RET

foreign:
	MOVQ ·foreignHandler(SB), AX
	CMPQ AX, $1                  // SIG_DFL and SIG_IGN: Go ignores an unwanted SIGALRM too
	JLS  done
	JMP  AX

TEXT restorer<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVQ $15, AX // rt_sigreturn
	SYSCALL
	UNDEF

// trampoline is called, in effect, by the interrupted instruction, with a *Registers in AX.
// No Go code runs on top of the interrupted frame, which has no stack map, so the runtime never
// walks or moves this stack while it is so. R14 is not restored: it holds g, and the context may
// be resumed by another. BP is kept by the switch.
TEXT trampoline<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	PUSHFQ
	POPQ  (Registers_general+104)(AX)
	MOVQ  BX, (Registers_general+8)(AX)
	MOVQ  CX, (Registers_general+16)(AX)
	MOVQ  DX, (Registers_general+24)(AX)
	MOVQ  SI, (Registers_general+32)(AX)
	MOVQ  DI, (Registers_general+40)(AX)
	MOVQ  R8, (Registers_general+48)(AX)
	MOVQ  R9, (Registers_general+56)(AX)
	MOVQ  R10, (Registers_general+64)(AX)
	MOVQ  R11, (Registers_general+72)(AX)
	MOVQ  R12, (Registers_general+80)(AX)
	MOVQ  R13, (Registers_general+88)(AX)
	MOVQ  R15, (Registers_general+96)(AX)
	MOVQ  AX, SI
	PUSHQ SI

#ifdef const_xsaveComponents
	CMPB    ·hasXSAVE(SB), $0
	JEQ     saveSSE
	MOVL    $const_xsaveComponents, AX
	XORL    DX, DX
	XSAVE64 Registers_vector(SI)
	VZEROUPPER
	JMP     saved

saveSSE:
#endif
	FXSAVE64 Registers_vector(SI)

saved:
	MOVQ  Registers_from(SI), AX
	MOVQ  Registers_to(SI), BX
	MOVQ  SI, Context_regs(AX)
	MOVQ  (TLS), R14
	XORPS X15, X15
	MOVQ  ·Switch(SB), DX
	CALL  (DX)

	// Do what a thread does when it leaves the scheduler. A tick that lands here is repeated.
	POPQ SI
	MOVQ Registers_control(SI), AX
	MOVQ Control_Line(AX), BX
	MOVL $0, Control_Masks(AX)
	MOVL $0, Line_Busy(BX)

#ifdef const_xsaveComponents
	CMPB     ·hasXSAVE(SB), $0
	JEQ      restoreSSE
	MOVL     $const_xsaveComponents, AX
	XORL     DX, DX
	XRSTOR64 Registers_vector(SI)
	JMP      restored

restoreSSE:
#endif
	FXRSTOR64 Registers_vector(SI)

restored:
	MOVQ  SI, AX
	MOVQ  (Registers_general+8)(AX), BX
	MOVQ  (Registers_general+16)(AX), CX
	MOVQ  (Registers_general+24)(AX), DX
	MOVQ  (Registers_general+32)(AX), SI
	MOVQ  (Registers_general+40)(AX), DI
	MOVQ  (Registers_general+48)(AX), R8
	MOVQ  (Registers_general+56)(AX), R9
	MOVQ  (Registers_general+64)(AX), R10
	MOVQ  (Registers_general+72)(AX), R11
	MOVQ  (Registers_general+80)(AX), R12
	MOVQ  (Registers_general+88)(AX), R13
	MOVQ  (Registers_general+96)(AX), R15
	PUSHQ (Registers_general+104)(AX)
	PUSHQ (Registers_general+0)(AX)
	MOVQ  Registers_from(AX), AX
	MOVQ  $0, Context_regs(AX)         // from here on the Registers may be reused
	POPQ  AX
	POPFQ
	RET

TEXT ·signalCode(SB), NOSPLIT, $0-24
	LEAQ handler<>(SB), AX
	MOVQ AX, handler+0(FP)
	LEAQ restorer<>(SB), AX
	MOVQ AX, restorer+8(FP)
	LEAQ trampoline<>(SB), AX
	MOVQ AX, trampoline+16(FP)
	RET
