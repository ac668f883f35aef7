//go:build race

#include "textflag.h"

TEXT ·racecall(SB), NOSPLIT|NOFRAME, $0-40
	MOVQ ·racecallPC(SB), AX
	JMP  AX

TEXT ·currentState(SB), NOSPLIT, $0-8
	MOVQ (TLS), AX
	ADDQ ·gRace(SB), AX
	MOVQ (AX), AX
	MOVQ AX, ret+0(FP)
	RET

TEXT ·swapState(SB), NOSPLIT, $0-16
	MOVQ (TLS), AX
	ADDQ ·gRace(SB), AX
	MOVQ (AX), BX
	MOVQ state+0(FP), CX
	MOVQ CX, (AX)
	MOVQ BX, old+8(FP)
	RET
