#include "go_asm.h"
#include "textflag.h"

TEXT ·getg(SB), NOSPLIT, $0-8
	MOVD g, ret+0(FP)
	RET

TEXT current<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVD const_GTopSP(g), R0
	MOVD const_GStackHi(g), R1
	ADD  $const_TopSize, R0
	CMP  R0, R1
	BNE  goroutine
	MOVD const_TopControl(R1), R0
	RET

goroutine:
	MOVD ZR, R0
	RET

TEXT identity<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVD const_GTopSP(g), R0
	MOVD const_GStackHi(g), R1
	ADD  $const_TopSize, R0
	CMP  R0, R1
	BNE  goroutine
	MOVD const_TopControl(R1), R0
	MOVD Control_Identity(R0), R0
	RET

goroutine:
	MOVD $const_Anonymous, R0
	RET

TEXT ·controlCode(SB), NOSPLIT, $0-16
	MOVD $current<>(SB), R0
	MOVD R0, current+0(FP)
	MOVD $identity<>(SB), R0
	MOVD R0, identity+8(FP)
	RET

TEXT ·systemstack(SB), NOSPLIT|NOFRAME, $0-8
	MOVD ·systemstackPC(SB), R0
	B    (R0)

TEXT ·Pause(SB), NOSPLIT, $0-8
	MOVD n+0(FP), R0

again:
	YIELD
	SUBS $1, R0
	BGT  again
	RET

TEXT ·prefetch(SB), NOSPLIT, $0-16
	MOVD addr+0(FP), R0
	MOVD size+8(FP), R1
	ADD  R0, R1
	AND  $~63, R0

again:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	CMP  R1, R0
	BLO  again
	RET

TEXT ·setTimer(SB), NOSPLIT, $40-24
	STP  (ZR, ZR), 8(RSP)       // no interval
	MOVD seconds+8(FP), R0
	MOVD nanoseconds+16(FP), R1
	STP  (R0, R1), 24(RSP)
	MOVW id+0(FP), R0
	MOVD ZR, R1
	ADD  $8, RSP, R2
	MOVD ZR, R3
	MOVD $110, R8               // timer_settime
	SVC
	RET

TEXT ·storeRelease(SB), NOSPLIT, $0-12
	MOVD  p+0(FP), R0
	MOVWU v+8(FP), R1
	STLRW R1, (R0)
	RET

TEXT ·pendingSignals(SB), NOSPLIT, $0-8
	MOVD ZR, ret+0(FP)
	MOVD $ret+0(FP), R0
	MOVD $8, R1
	MOVD $136, R8       // rt_sigpending
	SVC
	RET

TEXT ·StoreFence(SB), NOSPLIT, $0-0
	DMB $0xb // ISH
	RET

TEXT ·LoadFence(SB), NOSPLIT, $0-0
	DMB $0x9 // ISHLD
	RET
