package poller

import (
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A Source is the wait.Source of every case in one direction. The value of such a case is its descriptor, and its status is an error.
type Source Direction

func (d Source) of(c *wait.Case) Wait { return Wait{*wait.ValueOf[int](c), Direction(d)} }

// An entry is what a place keeps from Enter to Leave.
type entry struct {
	poller *poller
	watch  *watch
	err    error
}

func (d Source) Look(c *wait.Case) (*wait.Queue, gort.Stamp, bool) {
	return nil, gort.Unsure, !d.Ready(c)
}

func (d Source) Ready(c *wait.Case) bool {
	done, _, _ := d.Do(c)
	return done
}

func (d Source) Do(c *wait.Case) (done bool, _ *wait.Waiter, err error) {
	if f := d.of(c); !validFD(f.FD) {
		err = unix.EBADF
	} else {
		done, err = f.look()
	}
	return done || err != nil, nil, err
}

func (d Source) Enter(s tick.Section, c *wait.Case, place *wait.Waiter) wait.Kind {
	e := wait.Cell[entry](place)
	if e.poller, e.err = begin(s); e.err == nil {
		p := e.poller
		p.lock.Lock()
		if e.watch, e.err = p.register(d.of(c)); e.err == nil {
			e.watch.users++
			q := &e.watch.waiters[d]
			q.Lock()
			q.PushPlace(place)
			q.Unlock()
		}
		p.lock.Unlock()
	}
	if e.err != nil {
		place.Fire(s)
	}
	return wait.Descriptor
}

func (Source) Leave(_ *wait.Case, place *wait.Waiter, won bool) (done bool, err error) {
	cell := wait.Cell[entry](place)
	e := *cell
	if *cell = (entry{}); e.watch != nil {
		e.poller.lock.Lock()
		e.err = e.watch.err
		e.poller.leave(e.watch)
		e.poller.lock.Unlock()
	}
	if e.poller != nil {
		e.poller.End()
	}
	return won, e.err
}

// Finish panics with an error that the program has given it no way to report.
func (d Source) Finish(c *wait.Case, err error) {
	if err = d.of(c).explain(err); err != nil && !wait.HasStatus(c) {
		panic(err)
	}
	wait.Report(c, err)
}
