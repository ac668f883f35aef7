#include "go_asm.h"
#include "textflag.h"

// See current.go. These take Go's register convention, and tell a weft stack as gort.TopSize describes.

TEXT current<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVD const_gTopSP(g), R0
	MOVD const_gStackHi(g), R1
	ADD  $const_topSize, R0
	CMP  R0, R1
	BNE  goroutine
	MOVD const_topControl(R1), R0
	RET

goroutine:
	MOVD ZR, R0
	RET

TEXT identity<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVD const_gTopSP(g), R0
	MOVD const_gStackHi(g), R1
	ADD  $const_topSize, R0
	CMP  R0, R1
	BNE  goroutine
	MOVD const_topControl(R1), R0
	MOVD Control_Identity(R0), R0
	RET

goroutine:
	MOVD $const_Anonymous, R0
	RET

TEXT ·currentCode(SB), NOSPLIT, $0-16
	MOVD $current<>(SB), R0
	MOVD R0, current+0(FP)
	MOVD $identity<>(SB), R0
	MOVD R0, identity+8(FP)
	RET
