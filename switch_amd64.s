// The context switch. A stack in each of its states, with high addresses first:
//
//	          empty           running                 suspended
//	hi  +-------------+   +--------------+        +--------------+
//	    | coroutine   |   | coroutine    |        | coroutine    |
//	    | *Control    |   | *Control     |        | *Control     |
//	top +-------------+   +--------------+        +--------------+
//	    |             |   | -> bottom    |        | -> bottom    |
//	    |             |   | Go frames    |        | Go frames    |
//	    |             |   +--------------+ <- SP  | -> caller    |
//	    |             |   |              |        +--------------+ <- context.sp
//	lo  +-------------+   +--------------+        +--------------+
//	    context.sp == 0   g.stack is lo, hi       context.g == 0
//
// Go has no callee-saved registers, so SP and BP are all that a caller needs kept. The rest of the work
// is telling the runtime which stack g is on. It cannot stop a goroutine inside assembly, so it never
// sees that half done.

#include "go_asm.h"
#include "textflag.h"

// SET_GUARD sets g.stackguard0 for the stack whose low end is in CX. A negative guard is the Go
// scheduler asking for this goroutine, and stays.
#define SET_GUARD \
	ADDQ    ·stackGuard(SB), CX;   \
	MOVQ    const_gGuard(R14), DX; \
	TESTQ   DX, DX;                \
	CMOVQLT DX, CX;                \
	MOVQ    CX, const_gGuard(R14)

// While the collector marks, both stacks must have been scanned before they are switched; see internal/gort/collector.go.
// So each routine begins with IF_MARKING, before it has changed anything, and ends with SCAN_FIRST.
#define IF_MARKING \
	CMPB runtime·writeBarrier(SB), $0; \
	JNE  marking;                      \
scanned:

// SCAN_FIRST is for a switch from AX to the context in the register to. The running stack is known to be clean if a field of AX names this g. frame
// puts the pc and sp with which it would go on in CX and DI.
#define SCAN_FIRST(to, field, frame) \
marking:                          \
	MOVQ to, BX;                  \
	MOVQ ·cycle(SB), CX;          \
	MOVQ (CX), CX;                \
	CMPQ CX, context_scanned(BX); \
	JNE  scan;                    \
	CMPQ CX, context_scanned(AX); \
	JNE  scan;                    \
	CMPQ R14, field(AX);          \
	JEQ  scanned;                 \
scan:                             \
	frame;                        \
	MOVQ ·beforeSwitch(SB), DX;   \
	CALL DX;                      \
	JMP  scanned

#define CALLER MOVQ (SP), CX; LEAQ 8(SP), DI
#define NO_FRAME XORL DI, DI

// switchContext is gort.Switch. It takes Go's register convention: from in AX, to in BX, g in R14.
TEXT switchContext<>(SB), NOSPLIT|NOFRAME, $0-0
	IF_MARKING
	MOVQ   SP, context_sp(AX)
	MOVUPS const_gPanic(R14), X0 // and the defer list
	MOVQ   ·gLabels(SB), SI
	MOVQ   (R14)(SI*1), DI
	JMP    transfer<>(SB)
	SCAN_FIRST(BX, context_g, CALLER)

// exitContext is gort.Exit.
TEXT exitContext<>(SB), NOSPLIT|NOFRAME, $0-0
	IF_MARKING
	XORL  DI, DI
	MOVQ  DI, context_sp(AX)
	XORPS X0, X0
	MOVQ  ·gLabels(SB), SI
	JMP   transfer<>(SB)
	SCAN_FIRST(BX, context_g, NO_FRAME)

// transfer finishes saving AX, whose panics and defers are in X0 and whose labels are in DI, and loads BX.
TEXT transfer<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ   BP, context_bp(AX)
	MOVUPS X0, context_panics(AX)
	MOVQ   DI, context_labels(AX)
	MOVQ   const_gStackLo(R14), CX
	MOVQ   CX, context_lo(AX)
	MOVQ   const_gStackHi(R14), CX
	MOVQ   CX, context_hi(AX)
	MOVQ   const_gTopSP(R14), CX
	MOVQ   CX, context_top(AX)

#ifdef const_swapRace
	MOVQ ·gRace(SB), DI
	MOVQ (R14)(DI*1), CX
	MOVQ CX, context_race(AX)
	MOVQ context_race(BX), CX
	MOVQ CX, (R14)(DI*1)
#endif

	MOVQ   context_hi(BX), CX // word by word: the next thread soon loads it, and a vector store forwards slowly
	MOVQ   CX, const_gStackHi(R14)
	MOVUPS context_panics(BX), X0
	MOVUPS X0, const_gPanic(R14)
	MOVQ   context_labels(BX), CX
	MOVQ   CX, (R14)(SI*1)
	MOVQ   context_top(BX), DI
	MOVQ   DI, const_gTopSP(R14)
	MOVQ   context_lo(BX), CX
	MOVQ   CX, const_gStackLo(R14)
	SET_GUARD

	MOVQ  $0, context_g(AX)     // from here on another carrier may resume AX
	MOVQ  R14, context_g(BX)
	MOVQ  context_bp(BX), BP
	MOVQ  context_sp(BX), CX
	TESTQ CX, CX
	JZ    empty
	MOVQ  CX, SP

	// Both sides usually got here through the same calls, so RET is predicted, and so are the
	// returns that follow it.
	RET

empty:
	MOVQ DI, SP
	XORL BP, BP
	JMP  contextBottom<>(SB)

// contextBottom calls the Entry of the context in BX, and exits to the context that Entry returns.
// Its calls and returns pair up, so the predictor still expects the return into whoever started it.
TEXT contextBottom<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVQ context_Entry(BX), DX
	CALL (DX)
	LEAQ exitContext<>(SB), CX // a direct jump would look like endless recursion to the linker
	JMP  CX

#define EXCHANGE_WORD(field, place) \
	MOVQ field(AX), CX; \
	MOVQ place, DX;     \
	MOVQ DX, field(AX); \
	MOVQ CX, place

#define EXCHANGE_PAIR(field, place) \
	MOVUPS field(AX), X0; \
	MOVUPS place, X1;     \
	MOVUPS X1, field(AX); \
	MOVUPS X0, place

#ifdef const_swapRace
#define EXCHANGE_RACE MOVQ ·gRace(SB), DI; EXCHANGE_WORD(context_race, (R14)(DI*1))
#else
#define EXCHANGE_RACE
#endif

// EXCHANGE swaps the running stack with the one kept in the coroutine in AX.
#define EXCHANGE \
	EXCHANGE_RACE;                                  \
	EXCHANGE_PAIR(context_panics, const_gPanic(R14)); \
	EXCHANGE_WORD(context_top, const_gTopSP(R14));  \
	EXCHANGE_WORD(context_bp, BP);                  \
	EXCHANGE_WORD(context_sp, SP);                  \
	EXCHANGE_PAIR(context_lo, const_gStackLo(R14)); \
	MOVQ X0, CX;                                    \
	SET_GUARD

// The two sides of a coroutine never suspend through the same call, so RET would always be
// mispredicted. An indirect jump is not.
#define CONTINUE \
	MOVQ (SP), CX;  \
	LEAQ 8(SP), SP; \
	JMP  CX

// IF_GOROUTINE jumps unless g is on a weft stack, whose high end it leaves in BX.
#define IF_GOROUTINE(label) \
	MOVQ const_gTopSP(R14), BX;   \
	ADDQ $const_topSize, BX;      \
	CMPQ BX, const_gStackHi(R14); \
	JNE  label

// LADEN leaves DX non-zero if g has any gort.Habits, or its OS thread is inside a callback from C.
#define LADEN \
	MOVQ    const_gM(R14), CX;            \
	MOVWLZX const_gInherited(R14), DX;    \
	ORL     const_mCgoCalls(CX), DX;      \
	MOVBLZX const_gPanicOnFault(R14), CX; \
	ORL     const_gSecret(R14), CX;       \
	ORL     CX, DX

// A coroutine's context is both ends of its switch.
#define SCAN_COROUTINE_FIRST SCAN_FIRST(AX, context_witness, CALLER)

// MAY_ENTER jumps to refused unless g may resume the coroutine in AX.
#define MAY_ENTER \
	CMPQ R14, context_g(AX);                  \
	JNE  refused;                             \
	CMPB context_Phase(AX), $const_suspended; \
	JNE  refused;                             \
	MOVQ ·hookSlot(SB), CX;                   \
	MOVQ (CX), CX;                            \
	CMPQ CX, ·hookValue(SB);                  \
	JNE  refused

// ENTER moves to the stack of the coroutine in AX. That obeys its resumer's Control if there is one, and otherwise its own.
#define ENTER \
	MOVB $const_resumed, context_Phase(AX);        \
	MOVB $1, ret+8(FP);                            \
	MOVQ AX, SI;                                   \
	IF_GOROUTINE(controlled);                      \
	MOVQ const_topControl(BX), SI;                 \
controlled:                                        \
	MOVQ context_top(AX), BX;                      \
	MOVQ SI, (const_topSize+const_topControl)(BX); \
	EXCHANGE

// OWN_COROUTINE puts the coroutine whose stack this is in AX, or jumps to outside.
#define OWN_COROUTINE \
	IF_GOROUTINE(outside);            \
	MOVQ  const_topCoroutine(BX), AX; \
	TESTQ AX, AX;                     \
	JZ    outside

// LEAVE moves from the coroutine in AX back to its resumer's stack.
#define LEAVE \
	EXCHANGE;                                 \
	MOVB $const_suspended, context_Phase(AX); \
	CONTINUE

// Branches are most of what resume and suspend cost, so one tests both LADEN and what IF_MARKING would.
// Only Go code calls them, so g is in R14 already.
TEXT ·resume(SB), NOSPLIT|NOFRAME, $0-9
	MOVQ    c+0(FP), AX
	MAY_ENTER
	LADEN
	ORB     Coroutine_tracing(AX), DX
	ORL     runtime·writeBarrier(SB), DX
	JNE     unusual

scanned:
	ENTER
	CONTINUE

unusual:
	LADEN
	JNE  refused
	CMPB Coroutine_tracing(AX), $0
	JEQ  marking

refused:
	JMP ·resumeSlow(SB)
	SCAN_COROUTINE_FIRST

TEXT ·enter(SB), NOSPLIT|NOFRAME, $0-9
	MOVQ (TLS), R14
	MOVQ c+0(FP), AX
	MAY_ENTER
	IF_MARKING
	ENTER
	CONTINUE

refused:
	MOVB $0, ret+8(FP)
	RET
	SCAN_COROUTINE_FIRST

TEXT ·interrupt(SB), NOSPLIT|NOFRAME, $0-9
	MOVQ (TLS), R14
	MOVQ c+0(FP), AX
	MAY_ENTER
	IF_MARKING
	ENTER
	JMP  ·unwind(SB)

refused:
	MOVB $0, ret+8(FP)
	RET
	SCAN_COROUTINE_FIRST

TEXT ·suspend(SB), NOSPLIT|NOFRAME, $0-0
	OWN_COROUTINE
	LADEN
	ORL  runtime·writeBarrier(SB), DX
	JNE  unusual

scanned:
	LEAVE

unusual:
	LADEN
	JEQ marking

outside:
	JMP ·suspendSlow(SB)
	SCAN_COROUTINE_FIRST

TEXT ·leave(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ (TLS), R14
	OWN_COROUTINE
	IF_MARKING
	LEAVE

outside:
	UNDEF
	SCAN_COROUTINE_FIRST

TEXT ·finish(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ (TLS), R14
	MOVQ const_gStackHi(R14), BX
	MOVQ const_topCoroutine(BX), AX
	IF_MARKING
	EXCHANGE
	MOVB $const_finished, context_Phase(AX)
	JMP  ·resumeEnded(SB)
	SCAN_COROUTINE_FIRST

TEXT coroutineBottom<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	CALL ·coroutineMain(SB)
	UNDEF

TEXT ·current(SB), NOSPLIT, $0-8
	MOVQ (TLS), R14
	XORL AX, AX
	IF_GOROUTINE(done)
	MOVQ const_topCoroutine(BX), AX

done:
	MOVQ AX, ret+0(FP)
	RET

TEXT ·switchCode(SB), NOSPLIT, $0-24
	LEAQ switchContext<>(SB), AX
	MOVQ AX, switchContext+0(FP)
	LEAQ exitContext<>(SB), AX
	MOVQ AX, exitContext+8(FP)
	LEAQ coroutineBottom<>(SB), AX
	MOVQ AX, coroutineBottom+16(FP)
	RET
