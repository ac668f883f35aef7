// The context switch. A stack in each of its states, with high addresses first:
//
//	          empty           running                  suspended
//	hi  +-------------+   +--------------+         +--------------+
//	    | coroutine   |   | coroutine    |         | coroutine    |
//	    | *Control    |   | *Control     |         | *Control     |
//	top +-------------+   +--------------+         +--------------+
//	    |             |   | Go frames    |         | Go frames    |
//	    |             |   +--------------+ <- RSP  +--------------+ <- context.sp
//	    |             |   |              |         |              |
//	lo  +-------------+   +--------------+         +--------------+
//	    context.sp == 0   g.stack is lo, hi        context.g == 0, context.pc -> caller
//
// Go has no callee-saved registers, so RSP, R29 and the link register are all that a caller needs kept.
// The rest of the work is telling the runtime which stack g is on. It cannot stop a goroutine inside
// assembly, so it never sees that half done.

#include "go_asm.h"
#include "textflag.h"

// SET_GUARD sets g.stackguard0 for the stack whose low end is in R2. A negative guard is the Go
// scheduler asking for this goroutine, and stays.
#define SET_GUARD \
	MOVD ·stackGuard(SB), R3;  \
	ADD  R3, R2;               \
	MOVD const_gGuard(g), R3;  \
	CMP  $0, R3;               \
	CSEL LT, R3, R2, R2;       \
	MOVD R2, const_gGuard(g)

// While the collector marks, both stacks must have been scanned before they are switched; see internal/gort/collector.go.
// So each routine begins with IF_MARKING, before it has changed anything, and ends with SCAN_FIRST.
#define IF_MARKING \
	MOVBU runtime·writeBarrier(SB), R2; \
	CBNZ  R2, marking;                  \
scanned:

// SCAN_FIRST is for a switch from R0 to R1. The running stack is known to be clean if a field of R0 names this g.
// It would go on with the stack pointer sp. LDAR lets what follows see a stack that the scanner has moved.
// It makes a call with the return address in no frame, so the routine must set RSP or be a TOPFRAME. Otherwise the profiler would
// unwind through a stray word, which can be fatal.
#define SCAN_FIRST(field, sp) \
marking:                          \
	MOVD ·cycle(SB), R2;          \
	MOVD (R2), R2;                \
	ADD  $context_scanned, R1, R3; \
	LDAR (R3), R3;                \
	CMP  R2, R3;                  \
	BNE  scan;                    \
	MOVD context_scanned(R0), R3; \
	CMP  R2, R3;                  \
	BNE  scan;                    \
	MOVD field(R0), R3;           \
	CMP  g, R3;                   \
	BEQ  scanned;                 \
scan:                             \
	MOVD R30, R2;                 \
	MOVD sp, R3;                  \
	MOVD ·beforeSwitch(SB), R4;   \
	BL   (R4);                    \
	MOVD R2, R30;                 \
	B    scanned

// switchContext is gort.Switch. It takes Go's register convention: from in R0, to in R1.
TEXT switchContext<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	IF_MARKING
	MOVD RSP, R2
	MOVD R2, context_sp(R0)
	MOVD R30, context_pc(R0)
	LDP  const_gPanic(g), (R2, R3) // and the defer list
	MOVD ·gLabels(SB), R4
	MOVD (g)(R4), R5
	B    transfer<>(SB)
	SCAN_FIRST(context_g, RSP)

// exitContext is gort.Exit.
TEXT exitContext<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	IF_MARKING
	MOVD ZR, context_sp(R0)
	MOVD ZR, R2
	MOVD ZR, R3
	MOVD ·gLabels(SB), R4
	MOVD ZR, R5
	B    transfer<>(SB)
	SCAN_FIRST(context_g, ZR)

// transfer finishes saving R0, whose panics, defers and labels are in R2, R3 and R5, and loads R1.
TEXT transfer<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVD R29, context_bp(R0)
	STP  (R2, R3), context_panics(R0)
	MOVD R5, context_labels(R0)
	LDP  const_gStackLo(g), (R2, R3)
	STP  (R2, R3), context_lo(R0)
	MOVD const_gTopSP(g), R2
	MOVD R2, context_top(R0)

#ifdef const_swapRace
	MOVD ·gRace(SB), R5
	MOVD (g)(R5), R2
	MOVD R2, context_race(R0)
	MOVD context_race(R1), R2
	MOVD R2, (g)(R5)
#endif

	LDP  context_panics(R1), (R2, R3)
	STP  (R2, R3), const_gPanic(g)
	MOVD context_labels(R1), R2
	MOVD R2, (g)(R4)
	MOVD context_top(R1), R5
	MOVD R5, const_gTopSP(g)
	LDP  context_lo(R1), (R2, R3)
	STP  (R2, R3), const_gStackLo(g)
	SET_GUARD

	ADD  $context_g, R0, R2
	STLR ZR, (R2)              // from here on another carrier may resume R0
	MOVD g, context_g(R1)
	LDP  context_sp(R1), (R2, R29)
	CBZ  R2, empty
	MOVD R2, RSP
	MOVD context_pc(R1), R30

	// Both sides usually got here through the same calls, so RET is predicted, and so are the
	// returns that follow it.
	RET

empty:
	MOVD R5, RSP
	MOVD ZR, R29
	B    contextBottom<>(SB)

// contextBottom calls the Entry of the context in R1, and exits to the context that Entry returns.
// Its calls and returns pair up, so the predictor still expects the return into whoever started it.
TEXT contextBottom<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	MOVD context_Entry(R1), R26
	MOVD (R26), R2
	BL   (R2)
	MOVD $exitContext<>(SB), R2 // a direct jump would look like endless recursion to the linker
	B    (R2)

#define EXCHANGE_WORD(field, place) \
	MOVD field(R0), R2; \
	MOVD place, R3;     \
	MOVD R3, field(R0); \
	MOVD R2, place

#define EXCHANGE_PAIR(field, place) \
	LDP field(R0), (R2, R3); \
	LDP place, (R4, R5);     \
	STP (R4, R5), field(R0); \
	STP (R2, R3), place

#ifdef const_swapRace
#define EXCHANGE_RACE MOVD ·gRace(SB), R4; EXCHANGE_WORD(context_race, (g)(R4))
#else
#define EXCHANGE_RACE
#endif

// EXCHANGE swaps the running stack with the one kept in the coroutine in R0.
#define EXCHANGE \
	EXCHANGE_RACE;                                  \
	EXCHANGE_PAIR(context_panics, const_gPanic(g)); \
	EXCHANGE_WORD(context_top, const_gTopSP(g));    \
	EXCHANGE_WORD(context_pc, R30);                 \
	EXCHANGE_WORD(context_bp, R29);                 \
	EXCHANGE_WORD(context_sp, RSP);                 \
	EXCHANGE_PAIR(context_lo, const_gStackLo(g));   \
	SET_GUARD

// The two sides of a coroutine never suspend through the same call, so RET would always be
// mispredicted. An indirect jump is not.
#define CONTINUE B (R30)

// IF_GOROUTINE jumps unless g is on a weft stack, whose high end it leaves in R1.
#define IF_GOROUTINE(label) \
	MOVD const_gTopSP(g), R2;   \
	MOVD const_gStackHi(g), R1; \
	ADD  $const_topSize, R2;    \
	CMP  R1, R2;                \
	BNE  label

// IF_LADEN jumps if g has any gort.Habits, or its OS thread is inside a callback from C.
#define IF_LADEN(label) \
	MOVD  const_gM(g), R2;            \
	MOVWU const_mCgoCalls(R2), R2;    \
	MOVHU const_gInherited(g), R3;    \
	MOVBU const_gPanicOnFault(g), R4; \
	MOVWU const_gSecret(g), R5;       \
	ORR   R3, R2;                     \
	ORR   R5, R4;                     \
	ORR   R4, R2;                     \
	CBNZ  R2, label

// A coroutine's context is both ends of its switch.
#define IF_MARKING_COROUTINE MOVD R0, R1; IF_MARKING
#define SCAN_COROUTINE_FIRST SCAN_FIRST(context_witness, RSP)

// ENTER moves to the stack of the coroutine in R0, or jumps to refused. The coroutine obeys its
// resumer's Control if there is one, and otherwise its own.
#define ENTER \
	MOVD  context_g(R0), R2;        \
	CMP   g, R2;                    \
	BNE   refused;                  \
	MOVBU context_Phase(R0), R2;    \
	CMP   $const_suspended, R2;     \
	BNE   refused;                  \
	MOVD  ·hookSlot(SB), R2;        \
	MOVD  (R2), R2;                 \
	MOVD  ·hookValue(SB), R3;       \
	CMP   R2, R3;                   \
	BNE   refused;                  \
	IF_MARKING_COROUTINE;           \
	MOVD  $const_resumed, R2;       \
	MOVB  R2, context_Phase(R0);    \
	MOVD  $1, R2;                   \
	MOVB  R2, ret+8(FP);            \
	MOVD  R0, R4;                   \
	IF_GOROUTINE(controlled);       \
	MOVD  const_topControl(R1), R4; \
controlled:                         \
	MOVD  context_hi(R0), R1;       \
	MOVD  R4, const_topControl(R1); \
	EXCHANGE

// LEAVE moves back to the resumer's stack, or jumps to outside.
#define LEAVE \
	IF_GOROUTINE(outside);           \
	MOVD const_topCoroutine(R1), R0; \
	CBZ  R0, outside;                \
	IF_MARKING_COROUTINE;            \
	EXCHANGE;                        \
	MOVD $const_suspended, R2;       \
	MOVB R2, context_Phase(R0);      \
	CONTINUE

TEXT ·resume(SB), NOSPLIT|NOFRAME, $0-9
	MOVD  c+0(FP), R0
	MOVBU Coroutine_tracing(R0), R2
	CBNZ  R2, refused
	IF_LADEN(refused)
	ENTER
	CONTINUE

refused:
	B ·resumeSlow(SB)
	SCAN_COROUTINE_FIRST

TEXT ·enter(SB), NOSPLIT|NOFRAME, $0-9
	MOVD c+0(FP), R0
	ENTER
	CONTINUE

refused:
	MOVB ZR, ret+8(FP)
	RET
	SCAN_COROUTINE_FIRST

TEXT ·interrupt(SB), NOSPLIT|NOFRAME, $0-9
	MOVD c+0(FP), R0
	ENTER
	B    ·unwind(SB)

refused:
	MOVB ZR, ret+8(FP)
	RET
	SCAN_COROUTINE_FIRST

TEXT ·suspend(SB), NOSPLIT|NOFRAME, $0-0
	IF_LADEN(outside)
	LEAVE

outside:
	B ·suspendSlow(SB)
	SCAN_COROUTINE_FIRST

TEXT ·leave(SB), NOSPLIT|NOFRAME, $0-0
	LEAVE

outside:
	UNDEF
	SCAN_COROUTINE_FIRST

TEXT ·finish(SB), NOSPLIT|NOFRAME, $0-0
	MOVD const_gStackHi(g), R1
	MOVD const_topCoroutine(R1), R0
	IF_MARKING_COROUTINE
	EXCHANGE
	MOVD $const_finished, R2
	MOVB R2, context_Phase(R0)
	B    ·resumeEnded(SB)
	SCAN_COROUTINE_FIRST

TEXT coroutineBottom<>(SB), NOSPLIT|NOFRAME|TOPFRAME, $0-0
	BL ·coroutineMain(SB)
	UNDEF

TEXT ·current(SB), NOSPLIT, $0-8
	MOVD ZR, R0
	IF_GOROUTINE(done)
	MOVD const_topCoroutine(R1), R0

done:
	MOVD R0, ret+0(FP)
	RET

TEXT ·switchCode(SB), NOSPLIT, $0-24
	MOVD $switchContext<>(SB), R0
	MOVD R0, switchContext+0(FP)
	MOVD $exitContext<>(SB), R0
	MOVD R0, exitContext+8(FP)
	MOVD $coroutineBottom<>(SB), R0
	MOVD R0, coroutineBottom+16(FP)
	RET
