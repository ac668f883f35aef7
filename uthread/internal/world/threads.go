package world

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
	"github.com/weft/weft/uthread/internal/engine/search"
)

// The hooks, but for step, and what a test may say of its threads.

func (w *World) spawn(run func(), entry uintptr) uint64 {
	core.Hidden(func() {
		w.threads = append(w.threads, thread{entry: entry, parent: core.Current().Thread.ID})
		w.alive, w.turnover = w.alive+1, w.guests.Points()
	})
	return w.guests.Go(func() {
		defer core.Hidden(func() { w.alive, w.turnover = w.alive-1, w.guests.Points() })
		run()
	})
}

func (w *World) choose(n int) int { return w.guests.Pick("select", n) }

//go:norace
func (w *World) yield() {
	refuseListing(core.Current().Thread.ID)
	w.guests.Yield()
}

//go:norace
func (w *World) block(reason uint8) {
	self := core.Current().Thread.ID
	refuseListing(self)
	t := &w.threads[self-1]
	t.reason, t.since = reason, w.guests.Points()
	w.guests.Block(wait.InGo(reason).String())
}

func (w *World) wake(thread uint64) { core.Hidden(func() { w.guests.Wake(thread) }) }

func (w *World) inserted(hash uintptr) {
	core.Hidden(func() {
		w.inserts++
		w.ranks[hash] = w.inserts
	})
}

func (w *World) arrange(hashes []uintptr) (order []int) {
	core.Hidden(func() {
		for i := range hashes {
			order = append(order, i)
		}
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(w.ranks[hashes[a]], w.ranks[hashes[b]]) })
	})
	return order
}

func (w *World) crash(deed string, value any) {
	text := fmt.Sprint(value)
	race.Hide()
	self := core.Current().Thread.ID
	if w.stopped = true; w.finding == nil || w.unwinds && w.finding.Thread == self { // package testing fails a test that panics
		stack := search.Callers()
		site := siteOf(stack)
		w.blame(self, &search.Finding{Symptom: Fault + deed + " at " + site, Deed: deed, Site: site,
			Text: w.Label(self) + " " + deed + ": " + text + "\n" + describe(stack)})
	}
	race.Show()
	w.guests.Block(deed)
}

// blame makes f the run's finding. But go test may well have ended before a goroutine that fails long after its test, as a watchdog does.
func (w *World) blame(thread uint64, f *search.Finding) {
	if w.returned != 0 && link.now-w.returnedAt > soon {
		w.excused, w.stopped, w.Late = true, true, true
		return
	}
	f.Thread, f.Points, w.finding, w.unwinds, link.failed = thread, w.guests.Points(), f, false, true
}

// Aside calls fn as weft's own code, which makes no steps and is hidden from the race detector. It gives it the calling thread, or 0.
func Aside(fn func(thread uint64)) {
	link.aside(func(thread uint64) { core.Hidden(func() { fn(thread) }) })
}

// Name is for Aside.
func (w *World) Name(thread uint64, name string) { w.threads[thread-1].name = name }

// Fail is for Aside too, and says that the calling thread has failed a test. The run goes on, so that the test can clean up.
func (w *World) Fail(thread uint64, test string) {
	if w.finding != nil || race.Errors() > w.races {
		return
	}
	stack := search.Callers()
	site := siteOf(stack)
	w.blame(thread, &search.Finding{Symptom: Fault + "fails at " + site, Text: test + " fails", Deed: "fails the test", Site: site})
	w.unwinds = slices.ContainsFunc(search.Frames(stack), func(f runtime.Frame) bool {
		return f.Function == "runtime.gopanic" || f.Function == "runtime.Goexit"
	})
}

// Label is a part of search.World.
//
//go:norace
func (w *World) Label(id uint64) string {
	if id == search.ClockThread {
		return "the runtime"
	}
	label, name := "goroutine "+strconv.FormatUint(id, 10), w.threads[id-1].name
	if f := search.Frames([]uintptr{w.threads[id-1].entry + 1})[0]; name == "" && !wait.IsLibrary(f.File) && !isWrapper(f) {
		name = shortName(f.Function)
	}
	if name != "" {
		label += " (" + name + ")"
	}
	return label
}

// shortName leaves out a function's package.
func shortName(function string) string {
	_, name, _ := strings.Cut(function[strings.LastIndexByte(function, '/')+1:], ".")
	return name
}
