#include "textflag.h"

TEXT ·setTimer(SB), NOSPLIT, $40-24
	STP  (ZR, ZR), 8(RSP)       // no interval
	MOVD seconds+8(FP), R0
	MOVD nanoseconds+16(FP), R1
	STP  (R0, R1), 24(RSP)
	MOVW id+0(FP), R0
	MOVD ZR, R1
	ADD  $8, RSP, R2
	MOVD ZR, R3
	MOVD $110, R8               // timer_settime
	SVC
	RET

TEXT ·pendingSignals(SB), NOSPLIT, $0-8
	MOVD ZR, ret+0(FP)
	MOVD $ret+0(FP), R0
	MOVD $8, R1
	MOVD $136, R8       // rt_sigpending
	SVC
	RET
