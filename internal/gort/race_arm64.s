//go:build race

#include "textflag.h"

TEXT ·racecall(SB), NOSPLIT|NOFRAME, $0-40
	MOVD ·racecallPC(SB), R0
	B    (R0)

TEXT ·raceState(SB), NOSPLIT, $0-8
	MOVD ·gRace(SB), R0
	MOVD (g)(R0), R0
	MOVD R0, ret+0(FP)
	RET
