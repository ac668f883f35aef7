#include "textflag.h"

TEXT ·storeRelease(SB), NOSPLIT, $0-12
	MOVD  p+0(FP), R0
	MOVWU v+8(FP), R1
	STLRW R1, (R0)
	RET

TEXT ·Store(SB), NOSPLIT, $0-0
	DMB $0xb // ISH
	RET

TEXT ·Load(SB), NOSPLIT, $0-0
	DMB $0x9 // ISHLD
	RET
