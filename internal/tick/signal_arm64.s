#include "go_asm.h"
#include "textflag.h"

// The runtime defines this. Declaring it again tells the assembler that it is an offset in TLS.
GLOBL runtime·tls_g(SB), TLSBSS|DUPOK, $8

// The kernel calls one of these, with the signal in R0, its siginfo in R1 and the ucontext in R2. See sigaction.go.
#define ENTRY(name, index) \
	TEXT name<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0; \
	MOVD $index, R9;                                 \
	B    handler<>(SB);                              \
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
//
// Another handler may have passed the signal on, so this keeps the registers that C expects kept,
// R27 among them, which the assembler uses to reach a variable.
TEXT handler<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVD $·lines(SB), R6
	MOVW 8(R1), R3                 // si_code
	CMP  $const_siTimer, R3
	BNE  keyless
	MOVD 24(R1), R3                // si_value
	LSR  $48, R3, R4
	MOVD $const_keyMagic, R5
	CMP  R4, R5
	BNE  foreign
	AND  $(const_maxLines-1), R3, R4
	MOVD (R6)(R4<<3), R4
	CBZ  R4, done
	MOVD Line_key(R4), R5
	CMP  R3, R5
	BNE  done

tick:
	SUB   $208, RSP
	STP   (R19, R20), 32(RSP)
	STP   (R21, R22), 48(RSP)
	STP   (R23, R24), 64(RSP)
	STP   (R25, R26), 80(RSP)
	STP   (R27, g), 96(RSP)
	STP   (R29, R30), 112(RSP)
	FSTPD (F8, F9), 128(RSP)
	FSTPD (F10, F11), 144(RSP)
	FSTPD (F12, F13), 160(RSP)
	FSTPD (F14, F15), 176(RSP)
	MOVD  Line_signalG(R4), g

	// With cgo there is a second g, in TLS, from which the race detector's atomics reload R28. The two differ
	// if C was interrupted. Without cgo there is no TLS, and a spare word of the frame stands in for it.
	ADD   $24, RSP, R3
	MOVBU runtime·iscgo(SB), R5
	CBZ   R5, swap
	MRS   TPIDR_EL0, R3
	MOVD  runtime·tls_g(SB), R5
	ADD   R5, R3

swap:
	MOVD (R3), R5
	STP  (R3, R5), 192(RSP)
	MOVD g, (R3)
	MOVD R4, R0
	MOVD R2, R1
	MOVD ·tickHandler(SB), R26
	MOVD (R26), R2
	BL   (R2)
	LDP  192(RSP), (R3, R5)
	MOVD R5, (R3)

	LDP   32(RSP), (R19, R20)
	LDP   48(RSP), (R21, R22)
	LDP   64(RSP), (R23, R24)
	LDP   80(RSP), (R25, R26)
	LDP   96(RSP), (R27, g)
	LDP   112(RSP), (R29, R30)
	FLDPD 128(RSP), (F8, F9)
	FLDPD 144(RSP), (F10, F11)
	FLDPD 160(RSP), (F12, F13)
	FLDPD 176(RSP), (F14, F15)
	ADD   $208, RSP

done:
	RET

	// The signal is not from a timer. It is a kick that has lost its key if kicked lists this OS thread; see table.go.
keyless:
	MOVD 16(R1), R4 // si_code, si_pid and si_uid are all 0 in a stripped signal
	ORR  R3, R4
	CBNZ R4, foreign
	MOVD R0, R7
	MOVD $178, R8   // gettid
	SVC
	MOVD R0, R10
	MOVD R7, R0
	MOVD $·kicked(SB), R11
	MOVD $const_maxLines, R3

search:
	SUBS $1, R3
	BLT  foreign
	MOVW (R11)(R3<<2), R4
	CMP  R4, R10
	BNE  search
	MOVD (R6)(R3<<3), R4
	CBZ  R4, done
	MOVD Line_tid(R4), R5
	CMP  R5, R10
	BEQ  tick
	RET

	// The signal is not a tick. Pass it to the handler that entry R9 displaced or, if its bit in si_errno shows that the
	// signal has been that way already, to that of an earlier entry.
foreign:
	MOVWU 4(R1), R10 // si_errno

passed:
	MOVD $1, R3
	LSL  R9, R3
	TST  R3, R10
	BEQ  pass
	SUBS $1, R9
	BGE  passed
	RET

pass:
	ORR  R10, R3
	MOVW R3, 4(R1)
	MOVD $·displaced(SB), R3
	MOVD (R3)(R9<<3), R3
	CMP  $1, R3              // SIG_IGN
	BEQ  done
	BLO  default
	B    (R3)

default:
	// The default action ends the process, unless another handler has had the signal first.
	CBNZ R10, done
	MOVD R0, R7
	SUB  $32, RSP
	MOVD ZR, R1
	MOVD RSP, R2
	MOVD $8, R3
	MOVD $134, R8                // rt_sigaction
	SVC
	MOVD 0(RSP), R4
	ADD  $32, RSP
	MOVD $·entries(SB), R5
	MOVD (R5)(R9<<3), R5
	CMP  R4, R5
	BNE  done
	MOVD R7, R0
	MOVD $·defaultAction(SB), R1
	MOVD ZR, R2
	SVC
	MOVD $178, R8                // gettid
	SVC
	MOVD R7, R1
	MOVD $130, R8                // tkill
	SVC
	RET

TEXT restorer<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVD $139, R8 // rt_sigreturn
	SVC
	UNDEF

// trampoline is jumped to, in effect, by the interrupted instruction, with a *Registers in R0.
// No Go code runs on top of the interrupted frame, which has no stack map, and the stack is not moved. Room is
// left below that frame for scanRegisters, in package gort. R28 is not restored: it holds g, and the context may
// be resumed by another. R27 holds nothing at a safe point. R29 is kept by the switch.
TEXT trampoline<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVD R0, 8(RSP)
	MOVD R1, (Registers_general+8)(R0)
	ADD  $Registers_general, R0, R1
	STP  (R2, R3), 16(R1)
	STP  (R4, R5), 32(R1)
	STP  (R6, R7), 48(R1)
	STP  (R8, R9), 64(R1)
	STP  (R10, R11), 80(R1)
	STP  (R12, R13), 96(R1)
	STP  (R14, R15), 112(R1)
	STP  (R16, R17), 128(R1)
	STP  (R19, R20), 144(R1)
	STP  (R21, R22), 160(R1)
	STP  (R23, R24), 176(R1)
	STP  (R25, R26), 192(R1)
	MOVD NZCV, R2
	MOVD FPSR, R3
	STP  (R2, R3), 208(R1)
	MOVD FPCR, R2          // a rounding mode that C has set goes with the registers
	MOVD R2, 224(R1)
	MOVD ZR, FPCR

	ADD    $Registers_vector, R0, R2
	VST1.P [V0.B16, V1.B16, V2.B16, V3.B16], 64(R2)
	VST1.P [V4.B16, V5.B16, V6.B16, V7.B16], 64(R2)
	VST1.P [V8.B16, V9.B16, V10.B16, V11.B16], 64(R2)
	VST1.P [V12.B16, V13.B16, V14.B16, V15.B16], 64(R2)
	VST1.P [V16.B16, V17.B16, V18.B16, V19.B16], 64(R2)
	VST1.P [V20.B16, V21.B16, V22.B16, V23.B16], 64(R2)
	VST1.P [V24.B16, V25.B16, V26.B16, V27.B16], 64(R2)
	VST1.P [V28.B16, V29.B16, V30.B16, V31.B16], 64(R2)

	MOVD R0, R2
	MOVD Registers_from(R2), R0
	MOVD Registers_to(R2), R1
	MOVD R2, context_regs(R0)
	MOVD ·contextSwitch(SB), R26
	MOVD (R26), R26
	MOVD (R26), R2
	BL   (R2)

	// The context runs again. Unmask it and mark its line, which may be another by now, as out of the scheduler.
	// A tick that lands in the rest of this routine finds no safe point, and is repeated.
	MOVD  8(RSP), R0
	MOVD  Registers_control(R0), R1
	MOVD  Control_Line(R1), R2
	ADD   $Control_Masks, R1
	STLRW ZR, (R1)
	ADD   $Line_Busy, R2
	STLRW ZR, (R2)

	ADD    $Registers_vector, R0, R2
	VLD1.P 64(R2), [V0.B16, V1.B16, V2.B16, V3.B16]
	VLD1.P 64(R2), [V4.B16, V5.B16, V6.B16, V7.B16]
	VLD1.P 64(R2), [V8.B16, V9.B16, V10.B16, V11.B16]
	VLD1.P 64(R2), [V12.B16, V13.B16, V14.B16, V15.B16]
	VLD1.P 64(R2), [V16.B16, V17.B16, V18.B16, V19.B16]
	VLD1.P 64(R2), [V20.B16, V21.B16, V22.B16, V23.B16]
	VLD1.P 64(R2), [V24.B16, V25.B16, V26.B16, V27.B16]
	VLD1.P 64(R2), [V28.B16, V29.B16, V30.B16, V31.B16]

	ADD  $Registers_general, R0, R1
	LDP  208(R1), (R2, R3)
	MOVD R2, NZCV
	MOVD R3, FPSR
	MOVD 224(R1), R2
	MOVD R2, FPCR
	MOVD (Registers_at+interruption_PC)(R0), R2
	MOVD R2, 8(RSP)
	LDP  16(R1), (R2, R3)
	LDP  32(R1), (R4, R5)
	LDP  48(R1), (R6, R7)
	LDP  64(R1), (R8, R9)
	LDP  80(R1), (R10, R11)
	LDP  96(R1), (R12, R13)
	LDP  112(R1), (R14, R15)
	LDP  128(R1), (R16, R17)
	LDP  144(R1), (R19, R20)
	LDP  160(R1), (R21, R22)
	LDP  176(R1), (R23, R24)
	LDP  192(R1), (R25, R26)
	MOVD (Registers_at+interruption_LR)(R0), R30
	MOVD Registers_from(R0), R27
	LDP  0(R1), (R0, R1)
	ADD  $context_regs, R27
	STLR ZR, (R27)                 // from here on the Registers may be reused
	MOVD 8(RSP), R27
	ADD  $const_trampolineFrame, RSP
	RET  (R27)

TEXT ·signalCode(SB), NOSPLIT, $0-16
	MOVD $restorer<>(SB), R0
	MOVD R0, restorer+0(FP)
	MOVD $trampoline<>(SB), R0
	MOVD R0, trampoline+8(FP)
	RET
