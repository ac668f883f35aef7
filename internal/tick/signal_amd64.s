#include "go_asm.h"
#include "textflag.h"

// The kernel calls one of these, with the signal in DI, its siginfo in SI and the ucontext in DX. See sigaction.go.
#define ENTRY(name, index) \
	TEXT name<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0; \
	MOVL $index, R9;                                 \
	JMP  handler<>(SB);                              \
	DATA ·entries+(8*index)(SB)/8, $name<>(SB)

ENTRY(entry0, 0)
ENTRY(entry1, 1)
ENTRY(entry2, 2)
ENTRY(entry3, 3)
ENTRY(entry4, 4)
ENTRY(entry5, 5)
ENTRY(entry6, 6)
ENTRY(entry7, 7)
GLOBL ·entries(SB), NOPTR, $(8*const_maxEntries)

// handler finds the line that a tick is for, and calls onTick as the signal g. It passes any other signal on.
TEXT handler<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	LEAQ    ·lines(SB), R8
	CMPL    8(SI), $const_siTimer // si_code
	JNE     keyless
	CMPW    30(SI), $const_keyMagic
	JNE     foreign
	MOVQ    24(SI), CX            // si_value
	MOVWLZX CX, AX
	ANDL    $(const_maxLines-1), AX
	MOVQ    (R8)(AX*8), AX
	TESTQ   AX, AX
	JZ      done
	CMPQ    CX, Line_key(AX)
	JNE     done

tick:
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

	// The signal is not from a timer. It is a kick that has lost its key if kicked lists this OS thread; see table.go.
keyless:
	MOVL 8(SI), AX // si_code, si_pid and si_uid are all 0 in a stripped signal
	ORQ  16(SI), AX
	JNZ  foreign
	MOVL $186, AX  // gettid
	SYSCALL
	MOVL AX, R10
	LEAQ ·kicked(SB), R11
	MOVL $const_maxLines, CX

search:
	DECL  CX
	JLT   foreign
	CMPL  R10, (R11)(CX*4)
	JNE   search
	MOVQ  (R8)(CX*8), AX
	TESTQ AX, AX
	JZ    done
	CMPQ  R10, Line_tid(AX)
	JEQ   tick
	RET

	// The signal is not a tick. Pass it to the handler that entry R9 displaced or, if its bit in si_errno shows that the
	// signal has been that way already, to that of an earlier entry.
foreign:
	MOVL 4(SI), R10 // si_errno
	MOVL R10, CX

passed:
	BTSL R9, CX
	JCC  pass
	DECL R9
	JGE  passed
	RET

pass:
	MOVL CX, 4(SI)
	LEAQ ·displaced(SB), AX
	MOVQ (AX)(R9*8), AX
	CMPQ AX, $1             // SIG_IGN
	JEQ  done
	JCS  default
	JMP  AX

default:
	// The default action ends the process, unless another handler has had the signal first.
	TESTL R10, R10
	JNZ   done
	ADJSP $32
	XORL  SI, SI
	MOVQ  SP, DX
	MOVL  $8, R10
	MOVL  $13, AX                // rt_sigaction
	SYSCALL
	MOVQ  0(SP), CX
	ADJSP $-32
	LEAQ  ·entries(SB), AX
	CMPQ  CX, (AX)(R9*8)
	JNE   done
	LEAQ  ·defaultAction(SB), SI
	XORL  DX, DX
	MOVL  $13, AX
	SYSCALL
	MOVL  $186, AX               // gettid
	SYSCALL
	MOVL  DI, SI
	MOVL  AX, DI
	MOVL  $200, AX               // tkill
	SYSCALL
	RET

TEXT restorer<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVQ $15, AX // rt_sigreturn
	SYSCALL
	UNDEF

// The control words of SSE and the x87 as a program starts with them.
DATA  defaultModes<>+0(SB)/4, $0x1f80
DATA  defaultModes<>+4(SB)/4, $0x037f
GLOBL defaultModes<>(SB), RODATA|NOPTR, $8

// trampoline is called, in effect, by the interrupted instruction, with a *Registers in AX.
// No Go code runs on top of the interrupted frame, which has no stack map, and the stack is not moved. Room is
// left below that frame for scanRegisters, in package gort. R14 is not restored: it holds g, and the context may
// be resumed by another. BP is kept by the switch. The profiler can unwind through it.
TEXT trampoline<>(SB), NOSPLIT|NOFRAME, $0-0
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
	ADJSP $const_preemptRoom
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
	LDMXCSR defaultModes<>+0(SB) // a rounding mode that C has set goes with the registers
	FLDCW   defaultModes<>+4(SB)

	MOVQ  Registers_from(SI), AX
	MOVQ  Registers_to(SI), BX
	MOVQ  SI, context_regs(AX)
	MOVQ  (TLS), R14
	XORPS X15, X15
	MOVQ  ·contextSwitch(SB), DX
	MOVQ  (DX), DX
	CALL  (DX)

	// The context runs again. Unmask it and mark its line, which may be another by now, as out of the scheduler.
	// A tick that lands in the rest of this routine finds no safe point, and is repeated.
	POPQ SI
	ADJSP $-const_preemptRoom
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
	MOVQ  $0, context_regs(AX)         // from here on the Registers may be reused
	POPQ  AX
	POPFQ
	RET

TEXT ·signalCode(SB), NOSPLIT, $0-16
	LEAQ restorer<>(SB), AX
	MOVQ AX, restorer+0(FP)
	LEAQ trampoline<>(SB), AX
	MOVQ AX, trampoline+8(FP)
	RET
