package inspect

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// Deadlock describes a cycle or, given nil, a runtime whose threads are all blocked. The other threads
// that are stuck with it follow.
func Deadlock(r *core.Runtime, cycle Cycle) error {
	var text strings.Builder
	stuck := map[*core.TCB]bool{}
	switch {
	case cycle == nil:
		text.WriteString(": every thread is blocked, and nothing is left to wake one")
	case cycle[len(cycle)-1].holder == nil:
		text.WriteString(": a thread has ended without unlocking")
	default:
		text.WriteString(": a cycle: ")
		for _, e := range cycle {
			text.WriteString(e.thread.Label() + " -> ")
		}
		text.WriteString(cycle[0].thread.Label())
	}
	describe := func(t *core.TCB) {
		if thread := t.Thread; thread != nil && !stuck[t] {
			if stuck[t] = true; len(stuck) <= maxReported {
				text.WriteString("\n  " + thread.Label() + " " + describeWait(t) + waitSite(t))
			}
		}
	}
	for _, e := range cycle {
		describe(e.waiter)
	}
	tcbs := r.TCBs()
	slices.SortFunc(tcbs, func(a, b *core.TCB) int { return cmp.Compare(a.Token, b.Token) })
	for _, t := range tcbs {
		if cycle == nil || leadsTo(t, stuck) {
			describe(t)
		}
	}
	if more := len(stuck) - maxReported; more > 0 {
		text.WriteString("\n  and " + strconv.Itoa(more) + " more")
	}
	return core.Wrap("", core.ErrDeadlock, text.String())
}

const maxReported = 1000

// leadsTo reports whether the edges from t reach a thread that is stuck.
func leadsTo(t *core.TCB, stuck map[*core.TCB]bool) bool {
	for range maxReported {
		e, ok := edgeOf(t)
		if !ok || e.holder == nil {
			return false
		}
		if t = e.holder; stuck[t] {
			return true
		}
	}
	return false
}

// describeWait says what a blocked thread waits for, and who has it.
func describeWait(t *core.TCB) string {
	if joined := t.Joining(); joined != nil {
		return "waits in Join for " + joined.Label()
	}
	text := "waits in " + t.Kind.String()
	if t.Kind == wait.Selecting {
		return text + describeCases(t.Selected())
	}
	word := t.Holder
	if word == nil {
		return text
	}
	token := wait.TokenIn(word.Load())
	if holder := core.AsTCB(wait.HolderOf(token)); holder != nil {
		if thread := holder.Thread; thread != nil {
			return text + " for a lock held by " + thread.Label()
		}
	}
	switch token {
	case 0:
		return text
	case wait.Anonymous:
		return text + " for a lock held by a goroutine"
	}
	return text + " for a lock held by thread " + strconv.FormatUint(wait.IDOf(token), 10) + ", which has ended"
}

// describeCases says how many of each kind there are, as in " for Chan.Recv (2) or Join".
func describeCases(kinds []wait.Kind) string {
	var names []string
	for slices.Sort(kinds); len(kinds) > 0; {
		name := kinds[0].String()
		n, _ := slices.BinarySearch(kinds, kinds[0]+1)
		if kinds = kinds[n:]; n > 1 {
			name += " (" + strconv.Itoa(n) + ")"
		}
		names = append(names, name)
	}
	if names == nil {
		return " with no case that can ever be ready"
	}
	return " for " + strings.Join(names, " or ")
}

// waitSite returns the place in the program at which a stuck thread blocked.
func waitSite(t *core.TCB) string {
	if site := wait.Site(t.StuckAt()); site != "" {
		return ", at " + site
	}
	return ""
}
