#include "go_asm.h"
#include "textflag.h"

// See current.go. These take Go's register convention, and tell a weft stack as gort.TopSize describes.

TEXT current<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ const_gStackHi(R14), AX
	LEAQ -const_topSize(AX), BX
	CMPQ BX, const_gTopSP(R14)
	JNE  goroutine
	MOVQ const_topControl(AX), AX
	RET

goroutine:
	XORL AX, AX
	RET

TEXT identity<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ const_gStackHi(R14), AX
	LEAQ -const_topSize(AX), BX
	CMPQ BX, const_gTopSP(R14)
	JNE  goroutine
	MOVQ const_topControl(AX), AX
	MOVQ Control_Identity(AX), AX
	RET

goroutine:
	MOVL $const_Anonymous, AX
	RET

TEXT ·currentCode(SB), NOSPLIT, $0-16
	LEAQ current<>(SB), AX
	MOVQ AX, current+0(FP)
	LEAQ identity<>(SB), AX
	MOVQ AX, identity+8(FP)
	RET
