//go:build race

#include "textflag.h"

TEXT ·racecall(SB), NOSPLIT|NOFRAME, $0-40
	MOVQ ·racecallPC(SB), AX
	JMP  AX
