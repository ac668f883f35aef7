#include "textflag.h"

// func storeLinked(word *atomic.Uint64, state uint64) (loaded uint64, stored bool)
TEXT ·storeLinked(SB), NOSPLIT, $0-25
	MOVD  word+0(FP), R0
	MOVD  state+8(FP), R1
	LDAXR (R0), R2
	CMP   R1, R2
	BEQ   already
	STLXR R1, (R0), R3      // R3 is 0 if the store happened, and 1 if not
	EOR   $1, R3
	MOVD  R2, loaded+16(FP)
	MOVB  R3, stored+24(FP)
	RET

already:
	CLREX
	MOVD R2, loaded+16(FP)
	MOVB ZR, stored+24(FP)
	RET
