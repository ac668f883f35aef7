//go:build race

#include "textflag.h"

TEXT ·racecall(SB), NOSPLIT|NOFRAME, $0-40
	MOVD ·racecallPC(SB), R0
	B    (R0)
