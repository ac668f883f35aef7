package net2

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
)

// A socket is a non-blocking descriptor, and those who wait for it.
//
// A caller notes how many edges there have been, makes its system call, and on EAGAIN waits only if there has been none since. So none
// is missed. Close and a new deadline count as edges too, and make it look again.
type socket struct {
	fd    int
	calls atomic.Int64 // system calls under way, plus closedBit
	sides [2]side      // by direction

	// ended says that there has been a hang-up, urgent data or an error, which may be that a poller has stopped. From then on a
	// short read may leave more to be read, and the pollers must be checked.
	ended       atomic.Bool
	writers     atomic.Int64 // 1 for whoever has the turn, and 1 for each try to take it since
	interrupted wait.Order   // Close or a new deadline comes before the error that it causes

	lock    gort.Lock
	pollers []edge.Poller // that it is registered with: one for each runtime that has waited for it
}

const closedBit = 1 << 62

type direction int

const (
	reading direction = iota
	writing
)

type side struct {
	waiters  wait.Queue
	edges    atomic.Uint64 // from 1; changed under the queue's lock
	deadline atomic.Int64  // on the real clock; 0 for none
	drained  atomic.Uint64 // edges, as of the last call that is known to have left nothing to do
}

func newSocket(fd int) *socket {
	s := &socket{fd: fd}
	for d := range s.sides {
		s.sides[d].edges.Store(1)
	}
	return s
}

// do makes a system call until it does not fail with EAGAIN. call reports whether it has certainly left nothing more to do. The next one
// then waits for an edge first, and spares itself the EAGAIN.
func (s *socket) do(d direction, call func(fd int) (drained bool, err error)) error {
	for {
		switch edges, err := s.try(&s.sides[d], call); {
		case err == nil:
			return nil
		case errors.Is(err, unix.EAGAIN):
			if err := s.await(&s.sides[d], edges); err != nil {
				return err
			}
		case !errors.Is(err, unix.EINTR):
			return err
		}
	}
}

// try makes the call once. It is masked meanwhile, so close never has to wait for a thread that is not running.
func (s *socket) try(side *side, call func(fd int) (drained bool, err error)) (edges uint64, err error) {
	section := tick.Enter()
	defer section.Leave()
	defer s.calls.Add(-1)
	edges = side.edges.Load()
	switch deadline := side.deadline.Load(); {
	case s.calls.Add(1)&closedBit != 0:
		return edges, net.ErrClosed
	case deadline != 0 && gort.Nanotime() >= deadline:
		return edges, os.ErrDeadlineExceeded
	case deadline == 0 && side.drained.Load() == edges && !s.ended.Load() && !simulated(section):
		return edges, unix.EAGAIN
	}
	race.Show() // the call has the program's buffer, and orders what is sent before what is received
	drained, err := call(s.fd)
	if race.Hide(); drained {
		side.drained.Store(edges)
	}
	return edges, err
}

func simulated(s tick.Section) bool {
	t := wait.ThreadOf(s.Control)
	return t != nil && t.Simulated
}

// await returns once there have been more edges, or the deadline has passed.
func (s *socket) await(side *side, edges uint64) (err error) {
	section := tick.Enter()
	deadline, inRealTime := side.deadline.Load(), !simulated(section)
	section.Leave()
	if deadline == 0 {
		return s.block(side, edges, nil)
	} else if inRealTime {
		return s.block(side, edges, &wait.Limit{Deadline: deadline})
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(deadline-gort.Nanotime())) // the thread's own clock is not real
	defer cancel()
	_ = wait.WithContext(ctx, func(limit *wait.Limit) bool { err = s.block(side, edges, limit); return true })
	return err
}

func (s *socket) block(side *side, edges uint64, limit *wait.Limit) error {
	section := tick.Enter()
	defer section.Leave()
	p, err := s.watch(section)
	if err != nil {
		return err
	}
	defer p.End()
	if side.waiters.Lock(); side.edges.Load() != edges {
		side.waiters.Unlock()
		return nil
	}
	w := wait.Self(section, wait.Descriptor)
	side.waiters.Push(w)
	side.waiters.Wait(w, limit)
	w.Done()
	return nil
}

// watch makes sure that the caller's poller reports s's edges, and begins a wait in it.
func (s *socket) watch(section tick.Section) (edge.Poller, error) {
	p, err := edge.Begin(section)
	if err != nil {
		return nil, err
	}
	s.lock.Lock()
	if s.closed() {
		err = net.ErrClosed
	} else if s.ended.Load() || !slices.Contains(s.pollers, p) {
		err = s.register(p)
	}
	if s.lock.Unlock(); err != nil {
		p.End()
	}
	return p, err
}

// register needs s.lock.
func (s *socket) register(p edge.Poller) error {
	if s.pollers = slices.DeleteFunc(s.pollers, edge.Poller.Stopped); slices.Contains(s.pollers, p) {
		return nil
	}
	err := p.Add(s.fd, s)
	if err == nil {
		s.pollers = append(s.pollers, p)
	}
	return err
}

func (s *socket) closed() bool { return s.calls.Load()&closedBit != 0 }

// Notify is for edge.Socket.
func (s *socket) Notify(events uint32) {
	const either = unix.EPOLLHUP | unix.EPOLLERR
	if events&(either|unix.EPOLLRDHUP|unix.EPOLLPRI) != 0 {
		s.ended.Store(true)
	}
	if events&(either|unix.EPOLLRDHUP|unix.EPOLLIN) != 0 {
		s.sides[reading].stir(tick.Section{})
	}
	if events&(either|unix.EPOLLOUT) != 0 {
		s.sides[writing].stir(tick.Section{})
	}
}

// stir counts an edge.
func (side *side) stir(section tick.Section) {
	side.waiters.Lock()
	side.edges.Add(1)
	all := side.waiters.PopAll()
	side.waiters.Unlock()
	all.Wake(section)
}

// setDeadline takes the zero time for none.
func (s *socket) setDeadline(t time.Time, directions ...direction) error {
	var deadline int64
	if !t.IsZero() {
		deadline = wait.Later(gort.Nanotime(), max(time.Until(t), 0))
	}
	section := tick.Enter()
	defer section.Leave()
	if s.closed() {
		return net.ErrClosed
	}
	s.interrupted.Release()
	for _, d := range directions {
		s.sides[d].deadline.Store(deadline)
		s.sides[d].stir(section)
	}
	return nil
}

// control calls fn with the descriptor, if that is open.
func (s *socket) control(fn func(fd int) error) error {
	defer tick.Enter().Leave()
	defer s.calls.Add(-1)
	if s.calls.Add(1)&closedBit != 0 {
		return net.ErrClosed
	}
	return fn(s.fd)
}

// close ends every call, and has closed the descriptor when it returns.
func (s *socket) close() error {
	section := tick.Enter()
	if s.interrupted.Release(); s.calls.Or(closedBit)&closedBit != 0 {
		section.Leave()
		return net.ErrClosed
	}
	s.lock.Lock()
	pollers := s.pollers
	s.pollers = nil
	s.lock.Unlock()
	for _, p := range pollers {
		p.Remove(s.fd)
	}
	for d := range s.sides {
		s.sides[d].stir(section)
	}
	for b := (gort.Backoff{}); s.calls.Load() != closedBit; {
		b.Wait()
	}
	section.Leave()
	return os.NewSyscallError("close", unix.Close(s.fd)) // which may linger
}
