package sync

import (
	"internal/race"
	_ "unsafe" // for linkname
)

// What a Pool gives depends on the collector and on the P. So each run of a search starts with its own empty stack of items.

//go:linkname weftRun runtime.weftRun
func weftRun() uint64

type weftPool struct {
	run uint64
	top *weftItem
}

type weftItem struct {
	value any
	next  *weftItem
}

// inRun reports whether the caller is in one.
func (p *weftPool) inRun() bool {
	run := weftRun()
	if run != 0 && run != p.run {
		p.run, p.top = run, nil
	}
	return run != 0
}

func (p *Pool) weftPut(x any) {
	if x != nil {
		race.ReleaseMerge(poolRaceAddr(x))
		p.weft.top = &weftItem{x, p.weft.top}
	}
}

func (p *Pool) weftGet() any {
	if item := p.weft.top; item != nil {
		p.weft.top = item.next
		race.Acquire(poolRaceAddr(item.value))
		return item.value
	} else if p.New != nil {
		return p.New()
	}
	return nil
}
