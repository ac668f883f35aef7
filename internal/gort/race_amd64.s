//go:build race

#include "textflag.h"

TEXT ·racecall(SB), NOSPLIT|NOFRAME, $0-40
	MOVQ ·racecallPC(SB), AX
	JMP  AX

TEXT ·raceState(SB), NOSPLIT, $0-8
	MOVQ (TLS), AX
	ADDQ ·gRace(SB), AX
	MOVQ (AX), AX
	MOVQ AX, ret+0(FP)
	RET
