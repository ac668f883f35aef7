package net2

import (
	"errors"
	"net"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

type listener struct {
	endpoint
	owner *net.UnixListener // of the file, if there is one; it knows whether to remove it
}

func (l *listener) Addr() net.Addr { return l.local }

func (l *listener) Accept() (net.Conn, error) {
	var fd int
	var peer unix.Sockaddr
	err := error(unix.ECONNABORTED) // a client that gave up while it was queued
	for errors.Is(err, unix.ECONNABORTED) {
		err = l.socket.do(reading, func(listening int) (_ bool, err error) {
			fd, peer, err = unix.Accept4(listening, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
			return false, os.NewSyscallError("accept4", err)
		})
	}
	if err = l.result("accept", err); err != nil {
		return nil, err
	}
	local := l.local
	if _, tcp := local.(*net.TCPAddr); tcp {
		setDefaults(fd)
		if own, err := unix.Getsockname(fd); err == nil { // the listener's may be a wildcard
			local = l.addrOf(own)
		}
	}
	return newConn(fd, l.network, local, l.addrOf(peer)), nil
}

// setDefaults gives a TCP connection what package net would. It too does without any that cannot be set.
func setDefaults(fd int) {
	const seconds, probes = 15, 9
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
	for _, option := range [...][2]int{{unix.TCP_NODELAY, 1}, {unix.TCP_KEEPIDLE, seconds}, {unix.TCP_KEEPINTVL, seconds}, {unix.TCP_KEEPCNT, probes}} {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, option[0], option[1])
	}
}

func (l *listener) addrOf(address unix.Sockaddr) net.Addr {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return &net.TCPAddr{IP: a.Addr[:], Port: a.Port}
	case *unix.SockaddrInet6:
		return &net.TCPAddr{IP: a.Addr[:], Port: a.Port, Zone: zoneName(int(a.ZoneId))}
	case *unix.SockaddrUnix:
		return &net.UnixAddr{Name: a.Name, Net: l.network}
	}
	return &net.UnixAddr{Net: l.network}
}

func zoneName(index int) string {
	if index == 0 {
		return ""
	} else if link, err := net.InterfaceByIndex(index); err == nil {
		return link.Name
	}
	return strconv.Itoa(index)
}

func (l *listener) Close() error {
	if l.owner != nil {
		_ = l.owner.Close() // the endpoint reports a second Close
	}
	return l.endpoint.Close()
}
