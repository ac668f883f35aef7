package poller

import (
	"errors"
	"maps"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// A poller is an epoll instance, whose events it turns into wake-ups. serve.go has who looks for those.
//
// A socket of package net2 is registered once; see sockets.go.
//
// Every other wait arms its descriptor afresh, level-triggered and for one shot. Arming makes the kernel look at the
// file again, so nothing that happened earlier is missed. The kernel knows a registration by number and open
// file together, so arming also shows that a number has been closed or reused. The old file may still report
// under that number, if a duplicate keeps it open, so events carry the serial number of their watch.
type poller struct {
	rt     *core.Runtime // nil for the one that goroutines share
	epoll  int
	server     // see serve.go
	users  int // guarded by pollers.lock; it matters only if rt is nil

	lock    gort.Lock // taken before that of a queue
	watches map[int]*watch
	sockets map[int]socket
	serial  int32
	err     error // why it has stopped
}

// A watch is the waits for one open file under one number.
type watch struct {
	fd      int
	serial  int32
	waiters [2]wait.Queue // by direction
	users   int           // waits that have not returned, woken or not
	err     error         // why it was retired
}

// pollers holds one for each runtime whose threads have waited, and one under nil while any goroutine waits.
var pollers = struct {
	lock gort.Lock
	of   map[*core.Runtime]*poller
}{of: map[*core.Runtime]*poller{}}

// acquire returns r's poller, which it starts if need be. The caller is in a Section.
func acquire(r *core.Runtime) (*poller, error) {
	if r != nil {
		if p, ok := r.Source().(*poller); ok {
			return p, nil
		}
	}
	pollers.lock.Lock()
	defer pollers.lock.Unlock()
	p := pollers.of[r]
	if p == nil {
		epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		if err != nil {
			return nil, os.NewSyscallError("epoll_create1", err)
		}
		p = &poller{rt: r, epoll: epoll, watches: map[int]*watch{}, sockets: map[int]socket{}}
		if err := p.startServing(); err != nil {
			_ = unix.Close(epoll)
			return nil, err
		}
		if r != nil && !r.AddDependent(p) {
			p.close()
			return nil, core.ErrStopped
		} else if r != nil {
			r.SetSource(p)
		}
		pollers.of[r] = p
	}
	if r == nil {
		p.users++
	}
	return p, nil
}

// retain is acquire, for a caller that has acquired p already.
func (p *poller) retain() {
	pollers.lock.Lock()
	p.users++
	pollers.lock.Unlock()
}

// release follows either. The last goroutine to leave closes the poller that they share.
func (p *poller) release() {
	if p.rt != nil {
		return
	}
	pollers.lock.Lock()
	p.users--
	last := p.users == 0
	if last {
		delete(pollers.of, nil)
	}
	pollers.lock.Unlock()
	if last {
		p.close()
	}
}

func (p *poller) RuntimeStopped() {
	pollers.lock.Lock()
	delete(pollers.of, p.rt)
	pollers.lock.Unlock()
	p.close()
}

func (p *poller) close() {
	p.fail(core.ErrStopped)
	p.stopServing()
}

// fail ends every wait, present and future. After it only those who serve use p.epoll.
func (p *poller) fail(err error) {
	p.lock.Lock()
	defer p.lock.Unlock()
	if p.err == nil {
		p.err = err
	}
	for _, w := range p.watches {
		p.retire(w, err)
	}
	for _, s := range p.sockets {
		s.Notify(unix.EPOLLERR)
	}
	clear(p.sockets)
}

// deliver needs p.lock.
func (p *poller) deliver(event unix.EpollEvent) {
	if s, ok := p.sockets[int(event.Fd)]; ok && s.serial == event.Pad {
		s.Notify(event.Events)
		return
	}
	w := p.watches[int(event.Fd)]
	if w == nil || w.serial != event.Pad {
		return
	}
	for _, d := range [...]Direction{Reading, Writing} {
		if event.Events&(d.events()|unix.EPOLLHUP|unix.EPOLLERR) != 0 {
			w.wake(d)
		}
	}
	if w.wanted() != 0 { // the one shot was for both directions
		p.rearm(w)
	}
}

// await blocks the caller until the descriptor is ready, or limit passes, and reports which.
func (p *poller) await(s tick.Section, f Wait, limit *wait.Limit) (ready bool, err error) {
	p.lock.Lock()
	defer p.lock.Unlock()
	w, err := p.register(f)
	if err != nil {
		return false, err
	}
	w.users++
	defer p.leave(w)
	if p.rt != nil && p.rt.Virtual != nil { // the clock must not run on while the event is on its way
		if ready, err = f.look(); ready || err != nil {
			return ready, err
		}
	}

	// The event needs p.lock, so it finds the caller in the queue.
	self, q := wait.Self(s, wait.Descriptor), &w.waiters[f.Direction]
	defer self.Done()
	q.Lock()
	q.Push(self)
	p.lock.Unlock()
	ready = q.Wait(self, limit)
	p.lock.Lock()

	if !ready && w.err == nil {
		if p.rearm(w); w.err == nil {
			return f.look() // the limit may have overtaken the event
		}
	}
	return ready, w.err
}

// The rest need p.lock.

// register arms the descriptor for f, as well as for those who wait already.
func (p *poller) register(f Wait) (*watch, error) {
	if p.err != nil {
		return nil, p.err
	}
	if _, taken := p.sockets[f.FD]; taken || p.owns(f.FD) { // the caller's descriptor was closed, and we were given its number
		return nil, unix.EBADF
	}
	if w := p.watches[f.FD]; w != nil {
		if p.arm(unix.EPOLL_CTL_MOD, w, w.wanted()|f.Direction.events()) == nil {
			return w, nil
		}
		p.retire(w, os.ErrClosed)
	}
	p.serial++
	w := &watch{fd: f.FD, serial: p.serial}
	err := p.arm(unix.EPOLL_CTL_MOD, w, f.Direction.events()) // a registration outlives its waits
	if errors.Is(err, unix.ENOENT) {
		err = p.arm(unix.EPOLL_CTL_ADD, w, f.Direction.events())
	}
	if err != nil {
		return nil, os.NewSyscallError("epoll_ctl", err)
	}
	p.watches[f.FD] = w
	return w, nil
}

func (p *poller) arm(op int, w *watch, events uint32) error {
	return unix.EpollCtl(p.epoll, op, w.fd, &unix.EpollEvent{Events: events | unix.EPOLLONESHOT, Fd: int32(w.fd), Pad: w.serial})
}

// rearm arms w for those who still wait. That fails only if the number no longer stands for w's file.
func (p *poller) rearm(w *watch) {
	if p.arm(unix.EPOLL_CTL_MOD, w, w.wanted()) != nil {
		p.retire(w, os.ErrClosed)
	}
}

// retire ends w's waits with err, even those that have been woken and have yet to run.
func (p *poller) retire(w *watch, err error) {
	w.err = err
	delete(p.watches, w.fd)
	w.wake(Reading)
	w.wake(Writing)
}

func (p *poller) leave(w *watch) {
	if w.users--; w.users == 0 && w.err == nil {
		delete(p.watches, w.fd)
	}
}

// wanted returns the events that someone waits for.
func (w *watch) wanted() (events uint32) {
	for d := range w.waiters {
		q := &w.waiters[d]
		q.Lock()
		if !q.Empty() {
			events |= Direction(d).events()
		}
		q.Unlock()
	}
	return events
}

func (w *watch) wake(d Direction) {
	q := &w.waiters[d]
	q.Lock()
	all := q.PopAll()
	q.Unlock()
	all.Wake(tick.Section{})
}

// visitWatches calls visit, with the lock, for each poller in which someone waits for fd.
func visitWatches(fd int, visit func(*poller, *watch)) {
	defer tick.Enter().Leave()
	pollers.lock.Lock()
	all := slices.Collect(maps.Values(pollers.of))
	pollers.lock.Unlock()
	for _, p := range all {
		p.lock.Lock()
		if w := p.watches[fd]; w != nil {
			visit(p, w)
		}
		p.lock.Unlock()
	}
}
