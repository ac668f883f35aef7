//go:build race

#include "textflag.h"

TEXT ·racecall(SB), NOSPLIT|NOFRAME, $0-40
	MOVD ·racecallPC(SB), R0
	B    (R0)

TEXT ·currentState(SB), NOSPLIT, $0-8
	MOVD ·gRace(SB), R0
	MOVD (g)(R0), R0
	MOVD R0, ret+0(FP)
	RET

TEXT ·swapState(SB), NOSPLIT, $0-16
	MOVD ·gRace(SB), R0
	MOVD (g)(R0), R1
	MOVD state+0(FP), R2
	MOVD R2, (g)(R0)
	MOVD R1, old+8(FP)
	RET
