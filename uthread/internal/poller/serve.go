package poller

import (
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/race"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/uthread/internal/core"
)

// A server is what looks for a poller's events. An epoll instance is itself readable while it has any.
//
// A runtime in real time does that itself, through core.Source. For goroutines and for simulated time there is a goroutine, which
// sleeps in Go's netpoller, on no OS thread and no P.
type server struct {
	opened chan *os.File // the goroutine hands over the instance to close; nil if there is none

	bellLock gort.Lock
	bell     int // an eventfd that ends Sleep; -1 if there is none, or it has been closed
}

func (p *poller) startServing() (err error) {
	if p.rt == nil || p.rt.Virtual != nil {
		p.opened, p.bell = make(chan *os.File, 1), -1
		race.Go(func() { core.Hidden(p.run) })
		return nil
	}
	p.bell, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	return os.NewSyscallError("eventfd", err)
}

// stopServing closes the instance, which has nothing to flush. A runtime's CPUs have stopped by now, though Interrupt may still come.
func (p *poller) stopServing() {
	if p.opened != nil {
		_ = (<-p.opened).Close() // this ends run
		return
	}
	p.bellLock.Lock()
	_, _, p.bell = unix.Close(p.epoll), unix.Close(p.bell), -1
	p.bellLock.Unlock()
}

// owns reports whether fd is one of the poller's own.
func (p *poller) owns(fd int) bool { return fd == p.epoll || fd == p.bell }

func (p *poller) run() {
	err := unix.SetNonblock(p.epoll, true) // which asks NewFile for the netpoller
	file := os.NewFile(uintptr(p.epoll), "epoll")
	p.opened <- file
	if err == nil {
		err = p.serve(file)
	}
	p.broken(err)
}

func (p *poller) broken(err error) { p.fail(core.Wrap("the poller has failed: ", err, "")) }

// serve delivers events until file is closed.
func (p *poller) serve(file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Read(func(uintptr) (done bool) {
		for n := 1; n > 0; { // the netpoller is edge-triggered, so leave nothing behind
			n, failure = p.harvest()
		}
		return failure != nil
	})
	return errors.Join(err, failure)
}

const batch = 128

// harvest delivers a batch of events, and returns how many there were.
func (p *poller) harvest() (int, error) {
	var events [batch]unix.EpollEvent
	n, errno := uintptr(0), unix.EINTR
	for errno == unix.EINTR {
		n, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&events)), batch, 0, 0, 0)
	}
	if errno != 0 {
		return 0, os.NewSyscallError("epoll_pwait", errno)
	}
	if n > 0 {
		p.lock.Lock()
		for _, event := range events[:n] {
			p.deliver(event)
		}
		p.lock.Unlock()
	}
	return int(n), nil
}

// Poll takes all that there is, within reason, since a thread of high priority may be behind any number of others.
func (p *poller) Poll() {
	const mostBatches = 128
	for range mostBatches {
		if n, err := p.harvest(); err != nil {
			p.broken(err)
			return
		} else if n < batch {
			return
		}
	}
}

func (p *poller) Sleep(until int64) {
	var timeout *unix.Timespec
	if until != wait.Never {
		timeout = new(unix.NsecToTimespec(max(until-gort.Nanotime(), 0)))
	}
	fds := [2]unix.PollFd{{Fd: int32(p.epoll), Events: unix.POLLIN}, {Fd: int32(p.bell), Events: unix.POLLIN}}
	if gort.PollSleep(&fds, timeout); fds[1].Revents != 0 {
		p.useBell(unix.SYS_READ)
	}
}

func (p *poller) Interrupt() { p.useBell(unix.SYS_WRITE) }

// useBell cannot fail, unless there is nothing to read.
func (p *poller) useBell(syscall uintptr) {
	count := uint64(1)
	p.bellLock.Lock()
	if p.bell >= 0 {
		_, _, _ = unix.RawSyscall(syscall, uintptr(p.bell), uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
	}
	p.bellLock.Unlock()
}
