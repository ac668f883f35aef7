#include "go_asm.h"
#include "textflag.h"

TEXT ·getg(SB), NOSPLIT, $0-8
	MOVD g, ret+0(FP)
	RET

TEXT ·systemstack(SB), NOSPLIT|NOFRAME, $0-8
	MOVD ·systemstackPC(SB), R0
	B    (R0)

TEXT ·Pause(SB), NOSPLIT, $0-8
	MOVD n+0(FP), R0

again:
	YIELD
	SUBS $1, R0
	BGT  again
	RET

TEXT ·schedYield(SB), NOSPLIT, $0-0
	MOVD $124, R8
	SVC
	RET

TEXT ·prefetch(SB), NOSPLIT, $0-16
	MOVD addr+0(FP), R0
	MOVD size+8(FP), R1
	ADD  R0, R1
	AND  $~63, R0

again:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	CMP  R1, R0
	BLO  again
	RET

TEXT ·ReturnAddresses(SB), NOSPLIT|NOFRAME, $0-32
	MOVD const_GStackHi(g), R2
	SUB  $16, R2               // the highest place for a frame pointer and a return address
	MOVD pcs_base+0(FP), R3
	MOVD pcs_len+8(FP), R4
	SUB  $16, RSP, R5          // the last frame; the caller's frame pointer is just below SP
	MOVD R29, R1               // the next
	MOVD $0, R0

again:
	CMP  R4, R0
	BGE  done
	CMP  R5, R1
	BLS  done
	CMP  R2, R1
	BHI  done
	MOVD R1, R5
	LDP  (R5), (R1, R6)
	MOVD R6, (R3)(R0<<3)
	ADD  $1, R0
	B    again

done:
	MOVD R0, n+24(FP)
	RET

// beforeSwitch calls the Go function of that name, with the arguments in R0 to R3, on the system stack.
// It keeps R0, R1, R2, R29 and g.
TEXT beforeSwitch<>(SB), NOSPLIT, $48-0
	MOVD $callBeforeSwitch<>(SB), R4 // a closure: its code, and then the arguments
	MOVD R4, 16(RSP)
	STP  (R0, R1), 24(RSP)
	STP  (R2, R3), 40(RSP)
	ADD  $16, RSP, R4
	MOVD R4, 8(RSP)
	BL   ·systemstack(SB)
	LDP  24(RSP), (R0, R1)
	MOVD 40(RSP), R2
	RET

// The lowest four words of the frame are for the callee, to spill its arguments.
TEXT callBeforeSwitch<>(SB), NOSPLIT, $40-0
	LDP  8(R26), (R0, R1)
	LDP  24(R26), (R2, R3)
	MOVD ·gRace(SB), R4
	MOVD (g)(R4), R5
	MOVD R5, 40(RSP)
	MOVD ·ignoredRace(SB), R5
	MOVD R5, (g)(R4)
	MOVD ·beforeSwitchFunc(SB), R26
	MOVD (R26), R4
	BL   (R4)
	MOVD ·gRace(SB), R4
	MOVD 40(RSP), R5
	MOVD R5, (g)(R4)
	RET

TEXT ·beforeSwitchCode(SB), NOSPLIT, $0-8
	MOVD $beforeSwitch<>(SB), R0
	MOVD R0, ret+0(FP)
	RET
