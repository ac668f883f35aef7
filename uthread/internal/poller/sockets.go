package poller

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/edge"
	"github.com/weft/weft/internal/tick"
)

// A poller as an edge.Poller. Package net2 owns its descriptors, so a registration can last until it closes one.

func init() { edge.Begin = beginOnSocket }

func beginOnSocket(s tick.Section) (edge.Poller, error) {
	p, err := begin(s)
	if err != nil {
		return nil, err
	}
	return p, nil
}

type socket struct {
	edge.Socket
	serial int32
}

func (p *poller) Add(fd int, s edge.Socket) error {
	const events = unix.EPOLLIN | unix.EPOLLOUT | unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLET
	p.retain() // the goroutines' poller lasts as long as it has a socket
	p.lock.Lock()
	if w := p.watches[fd]; w != nil { // its file has been closed, or the number would not have been free
		p.retire(w, os.ErrClosed)
	}
	err := p.err
	if p.serial++; err == nil {
		event := unix.EpollEvent{Events: events, Fd: int32(fd), Pad: p.serial}
		if err = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &event); errors.Is(err, unix.EEXIST) { // a plain wait has left one
			err = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_MOD, fd, &event)
		}
		err = os.NewSyscallError("epoll_ctl", err)
	}
	if err == nil {
		p.sockets[fd] = socket{s, p.serial}
	}
	if p.lock.Unlock(); err != nil {
		p.release()
	}
	return err
}

func (p *poller) Remove(fd int) {
	p.lock.Lock()
	if delete(p.sockets, fd); p.err == nil {
		_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, fd, nil) // it is there
	}
	p.lock.Unlock()
	p.release()
}

func (p *poller) Stopped() bool {
	p.lock.Lock()
	defer p.lock.Unlock()
	return p.err != nil
}
