#include "textflag.h"

TEXT ·setTimer(SB), NOSPLIT, $32-24
	MOVQ $0, 0(SP)              // no interval
	MOVQ $0, 8(SP)
	MOVQ seconds+8(FP), AX
	MOVQ AX, 16(SP)
	MOVQ nanoseconds+16(FP), AX
	MOVQ AX, 24(SP)
	MOVL id+0(FP), DI
	XORL SI, SI
	MOVQ SP, DX
	XORL R10, R10
	MOVL $223, AX               // timer_settime
	SYSCALL
	RET

TEXT ·pendingSignals(SB), NOSPLIT, $0-8
	MOVQ $0, ret+0(FP)
	LEAQ ret+0(FP), DI
	MOVL $8, SI
	MOVL $127, AX      // rt_sigpending
	SYSCALL
	RET
