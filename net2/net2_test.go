package net2_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"
	"golang.org/x/sys/unix"

	"github.com/weft/weft/internal/gort"
	"github.com/weft/weft/internal/rig"
	"github.com/weft/weft/internal/tick"
	"github.com/weft/weft/internal/wait"
	"github.com/weft/weft/net2"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/timer"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/explore"
)

// A maker is net or net2.
type maker struct {
	listen func(network, address string) (net.Listener, error)
	dial   func(network, address string) (net.Conn, error)
}

var ours, theirs = maker{net2.Listen, net2.Dial}, maker{net.Listen, net.Dial}

func (m maker) listener(t *testing.T, network string) net.Listener {
	address := "127.0.0.1:0"
	if network == "unix" {
		dir, err := os.MkdirTemp("", "net2") // t.TempDir's name may be too long for a socket
		require.NoError(t, err)
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		address = filepath.Join(dir, "socket")
	}
	l, err := m.listen(network, address)
	require.NoError(t, err)
	return l
}

func (m maker) pair(t *testing.T, network string) (client, server net.Conn) {
	l := m.listener(t, network)
	defer l.Close()
	client, err := m.dial(network, l.Addr().String())
	require.NoError(t, err)
	server, err = l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = client.Close(), server.Close() })
	return client, server
}

// An inThreads makes each call of a connection in a new thread. TestConn starts goroutines of its own.
type inThreads struct {
	net.Conn
	r *uthread.Runtime
}

func (c inThreads) call(fn func()) {
	if err := c.r.Go(fn).Join(); errors.Is(err, uthread.ErrStopped) { // some of those outlive their test
		fn()
	} else if err != nil {
		panic(err)
	}
}

func (c inThreads) Read(p []byte) (n int, err error) {
	c.call(func() { n, err = c.Conn.Read(p) })
	return n, err
}

func (c inThreads) Write(p []byte) (n int, err error) {
	c.call(func() { n, err = c.Conn.Write(p) })
	return n, err
}

func (c inThreads) Close() (err error) {
	c.call(func() { err = c.Conn.Close() })
	return err
}

func (c inThreads) SetDeadline(t time.Time) (err error) {
	c.call(func() { err = c.Conn.SetDeadline(t) })
	return err
}

func TestConnConformance(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		for cpus := range 3 { // 0 is for goroutines
			t.Run(fmt.Sprintf("%s,cpus=%d", network, cpus), func(t *testing.T) {
				wrap := func(c net.Conn) net.Conn { return c }
				if cpus > 0 {
					r := rig.Start(t, uthread.Config{CPUs: cpus})
					defer func() { assert.NoError(t, r.Stop(t.Context())) }()
					wrap = func(c net.Conn) net.Conn { return inThreads{c, r} }
				}
				nettest.TestConn(t, func() (a, b net.Conn, stop func(), err error) {
					a, b = ours.pair(t, network)
					return wrap(a), wrap(b), func() { _, _ = a.Close(), b.Close() }, nil
				})
			})
		}
	}
}

type halfCloser interface{ CloseWrite() error }

// mistakes returns what each of some calls gives, with the addresses left out.
func (m maker) mistakes(t *testing.T, network string) (said []string) {
	l := m.listener(t, network)
	c, peer := m.pair(t, network)
	hide := strings.NewReplacer(c.RemoteAddr().String(), "server", l.Addr().String(), "listener", c.LocalAddr().String()+"-", "client-",
		c.LocalAddr().String()+":", "client:")
	note := func(_ any, err error) {
		var op *net.OpError
		said = append(said, hide.Replace(fmt.Sprint(err))+fmt.Sprint(errors.As(err, &op), os.IsTimeout(err),
			errors.Is(err, net.ErrClosed), errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, unix.EPIPE)))
	}
	one := make([]byte, 1)
	note(c.Read(nil))
	note(c.Write(nil))
	note(0, c.SetDeadline(time.Now().Add(time.Millisecond)))
	note(c.Read(one))
	note(c.Write(one))
	note(c.Read(nil))
	note(0, c.SetDeadline(time.Time{}))
	note(0, peer.(halfCloser).CloseWrite())
	note(c.Read(one))
	note(c.Read(one))
	note(0, c.(halfCloser).CloseWrite())
	note(c.Write(one))
	note(0, c.Close())
	note(0, c.Close())
	note(c.Read(one))
	note(c.Read(nil))
	note(c.Write(one))
	note(0, c.SetReadDeadline(time.Now()))
	note(0, c.(halfCloser).CloseWrite())
	note(0, l.(interface{ SetDeadline(time.Time) error }).SetDeadline(time.Now().Add(time.Millisecond)))
	note(l.Accept())
	note(m.listen(network, l.Addr().String()))
	note(0, l.Close())
	note(l.Accept())
	note(0, l.Close())
	note(m.dial(network, l.Addr().String()))
	note(m.dial("carrier pigeon", "x"))
	return append(said, fmt.Sprintf("%T %T %v", peer.LocalAddr(), peer.RemoteAddr(), peer.RemoteAddr().String() == c.LocalAddr().String()))
}

func TestErrorsAreThoseOfPackageNet(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		want := theirs.mistakes(t, network)
		assert.Equal(t, want, ours.mistakes(t, network))
		for _, cfg := range []uthread.Config{{CPUs: 1, Isolated: true}, {CPUs: 1, Virtual: true}} {
			rig.Run(t, cfg, func() { assert.Equal(t, want, ours.mistakes(t, network)) })
		}
	}
}

func TestWaitingHoldsNoCarrierAndCloseEndsIt(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		const n = 40
		l := ours.listener(t, "tcp")
		closers, waiters := []io.Closer{l}, []*uthread.Thread{}
		wait := func(call func() (any, error)) {
			waiters = append(waiters, uthread.Go(func() { _, err := call(); assert.ErrorIs(t, err, net.ErrClosed) }))
		}
		wait(func() (any, error) { return l.Accept() })
		for i := range n {
			c, _ := ours.pair(t, "unix")
			closers = append(closers, c)
			wait(func() (any, error) { return c.Read(make([]byte, 1)) })
			for range 2 * (1 - min(i, 1)) { // the second waits for the first
				wait(func() (any, error) { return c.Write(make([]byte, 8<<20)) })
			}
		}
		for _, w := range waiters {
			rig.Await(t, "it waits", func() bool { return w.State() == uthread.Blocked })
		}
		assert.Less(t, rig.Stats().Carriers, n/2)
		for _, c := range closers {
			require.NoError(t, c.Close())
		}
		for _, w := range waiters {
			require.NoError(t, w.Join())
		}
	})
}

func TestCarriesTLSAndBufio(t *testing.T) {
	borrowed := httptest.NewUnstartedServer(nil) // for its certificate
	borrowed.StartTLS()
	borrowed.Close()
	roots := x509.NewCertPool()
	roots.AddCert(borrowed.Certificate())
	rig.Each(t, func(t *testing.T) {
		a, b := ours.pair(t, "tcp")
		client, server := tls.Client(a, &tls.Config{RootCAs: roots, ServerName: "example.com"}), tls.Server(b, &tls.Config{Certificates: borrowed.TLS.Certificates})
		uthread.Go(func() {
			defer server.Close()
			for lines := bufio.NewScanner(server); lines.Scan(); {
				fmt.Fprintln(server, strings.ToUpper(lines.Text()))
			}
		})
		answers := bufio.NewReader(client)
		for i := range 20 {
			fmt.Fprintln(client, strings.Repeat("a", 3000*i))
			answer, err := answers.ReadString('\n')
			require.NoError(t, err)
			require.Equal(t, strings.Repeat("A", 3000*i)+"\n", answer)
		}
		require.NoError(t, client.Close())
	})
}

func TestEachWriteStaysInOnePiece(t *testing.T) {
	rig.Run(t, uthread.Config{CPUs: 2}, func() {
		const size = 1 << 20
		a, b := ours.pair(t, "unix")
		for id := range 4 {
			uthread.Go(func() { _, _ = a.Write(bytes.Repeat([]byte{byte(id)}, size)) })
		}
		for piece := range 4 {
			got := make([]byte, size)
			_, err := io.ReadFull(b, got)
			require.NoError(t, err)
			require.Equal(t, size, bytes.Count(got, got[:1]), piece)
		}
	})
}

// One edge tells of both the data and what follows it, so the short read must not be taken to have left nothing.
func TestShortReadMissesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		then func(*net.TCPConn)
		want string
	}{
		"the end": {func(c *net.TCPConn) { _ = c.CloseWrite() }, ""},
		"urgent data": {func(c *net.TCPConn) {
			raw, _ := c.SyscallConn()
			_ = raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), []byte("!"), unix.MSG_OOB, nil) })
			_, _ = c.Write([]byte("more"))
		}, "more"},
	} {
		plain, other := theirs.pair(t, "tcp")
		wrapped, err := net2.Wrap(other)
		require.NoError(t, err)
		rig.Run(t, uthread.Config{CPUs: 1, Quantum: uthread.NoPreemption}, func() {
			uthread.Go(func() {
				defer timer.Mask().Restore()
				_, _ = plain.Write([]byte("first"))
				c.then(plain.(*net.TCPConn))
			})
			buffer := make([]byte, 100)
			for _, want := range []string{"first", c.want} {
				n, _ := wrapped.Read(buffer)
				assert.Equal(t, want, string(buffer[:n]), name)
			}
		})
		require.NoError(t, wrapped.Close())
	}
}

func TestConnectionOutlivesTheRuntimesThatUsedIt(t *testing.T) {
	a, b := ours.pair(t, "tcp")
	var echo sync.WaitGroup
	echo.Go(func() { _, _ = io.Copy(b, b) })
	talk := func() {
		for range 20 {
			_, err := a.Write([]byte("x"))
			require.NoError(t, err)
			_, err = a.Read(make([]byte, 9))
			require.NoError(t, err)
		}
	}
	for range 3 {
		rig.Run(t, uthread.Config{CPUs: 1}, talk)
		rig.Run(t, uthread.Config{CPUs: 1}, func() { // and a daemon is dropped in the middle of a Read
			reader := uthread.Go(func() { _, _ = a.Read(make([]byte, 1)) }, uthread.Daemon())
			rig.Await(t, "it waits", func() bool { return reader.State() == uthread.Blocked })
		})
		talk()
	}
	require.NoError(t, a.Close())
	echo.Wait()
}

// A chat server with one thread for each client.
func TestSelectOnAConnectionAndAChannel(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		l, outbox := ours.listener(t, "tcp"), sync2.NewChan[string](0)
		defer l.Close()
		server := uthread.Go(func() {
			sync2.Select(net2.ReadableCase(nil), net2.ReadableCase(l))
			c, err := l.Accept()
			require.NoError(t, err)
			defer c.Close()
			for buffer := make([]byte, 100); ; {
				var line string
				if sync2.Select(outbox.RecvCase(&line, nil), net2.ReadableCase(c)) == 1 {
					n, err := c.Read(buffer)
					if line = strings.ToUpper(string(buffer[:n])); err != nil {
						return
					}
				}
				fmt.Fprint(c, line)
			}
		})
		c, err := net2.Dial("tcp", l.Addr().String())
		require.NoError(t, err)
		lines := bufio.NewScanner(c)
		for range 50 {
			fmt.Fprintln(c, "said")
			require.True(t, lines.Scan() && lines.Text() == "SAID")
			outbox.Send("heard\n") // which would wait for ever if the server had been woken for nothing, and were in Read
			require.True(t, lines.Scan() && lines.Text() == "heard")
		}
		require.NoError(t, c.Close())
		require.NoError(t, server.Join())
		assert.Zero(t, sync2.Select(net2.ReadableCase(c)), "one that is closed is ready")
	})
}

func TestEverythingIsClosedInTheEnd(t *testing.T) {
	if !rig.Isolate(t) {
		return
	}
	open := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		require.NoError(t, err)
		return len(entries)
	}
	require.NoError(t, theirs.listener(t, "tcp").Close()) // Go's own poller has descriptors
	before := open()
	l := ours.listener(t, "unix")
	c, err := net2.Dial("unix", l.Addr().String())
	require.NoError(t, err)
	require.NoError(t, c.SetDeadline(time.Now().Add(time.Millisecond)))
	_, err = c.Read(make([]byte, 1))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.NoError(t, l.Close())
	assert.NoFileExists(t, l.Addr().String())
	rig.Await(t, "the connection is collected", func() bool { runtime.GC(); return open() == before })
}

func TestMisuseIsNamed(t *testing.T) {
	_, err := net2.Dial("udp", "127.0.0.1:9")
	assert.EqualError(t, err, "dial udp: unknown network udp")
	pipe, _ := net.Pipe()
	_, err = net2.Wrap(pipe)
	assert.ErrorContains(t, err, "not a TCP or Unix stream")
	_, err = net2.WrapListener(nil)
	assert.ErrorContains(t, err, "not a TCP or Unix listener")
	assert.PanicsWithError(t, "net2: ReadableCase of a *net.pipe, which is not a connection or a listener of package net2", func() { net2.ReadableCase(pipe) })

	l, err := net2.WrapListener(theirs.listener(t, "tcp"))
	require.NoError(t, err)
	defer l.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = net2.DialContext(ctx, "tcp", l.Addr().String())
	assert.ErrorIs(t, err, context.Canceled)
	assert.Nil(t, explore.Search(explore.Options{Runs: 1}, func() {
		_, err = l.Accept()
	}))
	assert.ErrorContains(t, err, "a schedule search cannot wait for the kernel")
}

// A new deadline wakes whoever waits for the socket.
func TestSelectIsNotChosenForNothing(t *testing.T) {
	c, _ := ours.pair(t, "tcp")
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		quit := sync2.NewChan[int](0)
		waiter := uthread.Go(func() { assert.Equal(t, 1, sync2.Select(net2.ReadableCase(c), quit.RecvCase(nil, nil))) })
		rig.Await(t, "it waits", func() bool { return waiter.State() == uthread.Blocked })
		require.NoError(t, c.SetDeadline(time.Time{}))
		quit.Close()
		require.NoError(t, waiter.Join())
	})
}

// A meanwhile is a case that is never ready, and calls a function after its select has looked and before the later cases wait.
type meanwhile struct {
	wait.Source
	fn func()
}

func (*meanwhile) Look(*wait.Case) (*wait.Queue, gort.Stamp, bool)    { return nil, gort.Unsure, true }
func (*meanwhile) Leave(*wait.Case, *wait.Waiter, bool) (bool, error) { return false, nil }

func (m *meanwhile) Enter(tick.Section, *wait.Case, *wait.Waiter) wait.Kind {
	m.fn()
	return wait.Descriptor
}

func TestSelectMissesNoEdge(t *testing.T) {
	c, peer := ours.pair(t, "tcp")
	_, ready := sync2.SelectTimeout(time.Millisecond, net2.ReadableCase(c)) // which registers it
	require.False(t, ready)
	first := wait.NewCase[int, int](&meanwhile{fn: func() {
		_, _ = peer.Write([]byte("x"))
		time.Sleep(20 * time.Millisecond) // for the edge to come and go
	}}, nil, nil)
	_, ready = sync2.SelectTimeout(time.Millisecond, first, net2.ReadableCase(c))
	assert.True(t, ready)
}

func TestWaitingForAnotherWriterIsLikeWaitingForRoom(t *testing.T) {
	for _, cfg := range []uthread.Config{{CPUs: 1, Isolated: true}, {CPUs: 1, Virtual: true}} {
		a, b := ours.pair(t, "unix")
		var first sync.WaitGroup
		first.Go(func() { _, _ = a.Write(make([]byte, 8<<20)) })
		sync2.Select(net2.ReadableCase(b))
		rig.Run(t, cfg, func() {
			require.NoError(t, a.SetDeadline(time.Now().Add(30*time.Millisecond)))
			_, err := a.Write([]byte("x"))
			assert.ErrorIs(t, err, os.ErrDeadlineExceeded)
		})
		first.Wait()
	}
}

func TestDroppedWriterGivesUpItsTurn(t *testing.T) {
	a, b := ours.pair(t, "unix")
	rig.Run(t, uthread.Config{CPUs: 1}, func() {
		uthread.Go(func() { _, _ = a.Write(make([]byte, 8<<20)) }, uthread.Daemon())
		sync2.Select(net2.ReadableCase(b))
	})
	var drain sync.WaitGroup
	drain.Go(func() { _, _ = io.Copy(io.Discard, b) })
	require.NoError(t, a.SetDeadline(time.Now().Add(10*time.Second)))
	_, err := a.Write([]byte("x"))
	assert.NoError(t, err)
	require.NoError(t, a.Close())
	drain.Wait()
}

// Under -race, the plain variable is what is tested.
func TestWhatEndsACallComesBeforeItsError(t *testing.T) {
	for _, end := range []func(net.Conn) error{net.Conn.Close, func(c net.Conn) error { return c.SetReadDeadline(time.Unix(1, 0)) }} {
		c, _ := ours.pair(t, "tcp")
		stopping, seen := false, make(chan bool)
		go func() { _, err := c.Read(make([]byte, 1)); seen <- err != nil && stopping }()
		stopping = true
		require.NoError(t, end(c))
		assert.True(t, <-seen)
	}
}
