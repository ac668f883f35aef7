package ctest

/*
#cgo LDFLAGS: -lm
#cgo nocallback alone
#include <fenv.h>
#include <signal.h>
#include <stdint.h>

extern void ctestCallback(uintptr_t);

static inline long sum(long term, int n, uintptr_t callback) {
	volatile long total = 0;
	for (int i = 0; i < n; i++) {
		ctestCallback(callback);
		total += term;
	}
	return total;
}

static inline void alone(void) {}

// A chaining handler counts the signals that a process sent, and passes all on to the handler before it.
static struct sigaction before;
static volatile long counted;

static void chaining(int signal, siginfo_t *info, void *context) {
	if (info->si_code == SI_USER) counted++;
	if (before.sa_handler != SIG_DFL && before.sa_handler != SIG_IGN) before.sa_sigaction(signal, info, context);
}

static inline void chain(void) {
	struct sigaction action = {.sa_sigaction = chaining, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
	sigaction(SIGALRM, &action, &before);
}

static inline void unchain(void) { sigaction(SIGALRM, &before, 0); }
static inline long count(void) { return counted; }
static inline void reset(void) { signal(SIGALRM, SIG_DFL); }
*/
import "C"

import "runtime/cgo"

// Sum returns n*term. It adds that up in a C frame, and calls callback before each addition.
func Sum(term, n int, callback func()) int {
	handle := cgo.NewHandle(callback)
	defer handle.Delete()
	return int(C.sum(C.long(term), C.int(n), C.uintptr_t(handle)))
}

// CallWithoutCallback calls a function that is marked nocallback.
func CallWithoutCallback() { C.alone() }

// RoundUp sets or clears the rounding mode towards infinity.
func RoundUp(up bool) {
	if up {
		C.fesetround(C.FE_UPWARD)
	} else {
		C.fesetround(C.FE_TONEAREST)
	}
}

// Chain installs a SIGALRM handler that passes each signal on.
func Chain() { C.chain() }

// Unchain puts back the handler that Chain found.
func Unchain() { C.unchain() }

// Chained counts the calls of that handler for signals from kill(2).
func Chained() int { return int(C.count()) }

// DefaultAction gives SIGALRM the action that it has in a C program.
func DefaultAction() { C.reset() }
