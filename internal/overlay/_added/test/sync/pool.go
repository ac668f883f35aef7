package sync

import (
	"internal/race"
	_ "unsafe" // for linkname
)

// What a Pool gives depends on the collector and on the P. So each run of a search starts with its own empty stack of items.

//go:linkname weftRun runtime.weftRun
func weftRun() (run uint64, keeps bool)

type weftPool struct {
	run   uint64
	keeps bool
	first any // which Go keeps apart, and gives out first
	top   *weftItem
}

type weftItem struct {
	value any
	next  *weftItem
}

// inRun reports whether the caller is in one.
func (p *weftPool) inRun() bool {
	run, keeps := weftRun()
	if run != 0 && run != p.run {
		*p = weftPool{run: run, keeps: keeps}
	}
	return run != 0
}

func (p *Pool) weftPut(x any) {
	if x == nil || !p.weft.keeps {
		return
	}
	if race.ReleaseMerge(poolRaceAddr(x)); p.weft.first == nil {
		p.weft.first = x
	} else {
		p.weft.top = &weftItem{x, p.weft.top}
	}
}

func (p *Pool) weftGet() (x any) {
	if x, p.weft.first = p.weft.first, nil; x == nil && p.weft.top != nil {
		x, p.weft.top = p.weft.top.value, p.weft.top.next
	}
	if x != nil {
		race.Acquire(poolRaceAddr(x))
	} else if p.New != nil {
		x = p.New()
	}
	return x
}
