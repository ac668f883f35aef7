package bench

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/net2"
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/policy"
)

// A peer is this program again, as the other end of some loopback connections. It makes plain blocking system calls, the same
// whichever side it talks to, and has a limit on descriptors to itself.
const peerVariable = "WEFT_BENCH_PEER"

func TestMain(m *testing.M) {
	var role string
	var port, conns int
	if _, err := fmt.Sscan(os.Getenv(peerVariable), &role, &port, &conns); err != nil {
		os.Exit(m.Run())
	}
	fds := make([]int, conns)
	for i := range fds {
		fds[i] = got(unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0))
		must(unix.SetsockoptInt(fds[i], unix.IPPROTO_TCP, unix.TCP_NODELAY, 1))
		must(unix.SetsockoptLinger(fds[i], unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})) // leaves no port in TIME_WAIT
		must(unix.Connect(fds[i], &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}))
		exchange(fds[i : i+1])
	}
	fmt.Println()
	var n int
	got(fmt.Scan(&n))
	for ; role == "echo" && n > 0; n -= conns {
		exchange(fds[:min(n, conns)])
	}
	for ; role == "stamp" && n > 0; n-- {
		time.Sleep(2*time.Millisecond + rand.N(2*time.Millisecond))
		got(unix.Write(fds[0], binary.NativeEndian.AppendUint64(nil, uint64(time.Now().UnixNano()))))
		got(unix.Read(fds[0], make([]byte, 1)))
	}
	fmt.Println()
	_, _ = io.Copy(io.Discard, os.Stdin)
}

const messageSize = 64

// exchange sends a message on each connection, and then reads each answer.
func exchange(fds []int) {
	message := make([]byte, messageSize)
	for _, fd := range fds {
		got(unix.Write(fd, message))
	}
	for _, fd := range fds {
		if _, _, err := unix.Recvfrom(fd, message, unix.MSG_WAITALL); err != nil {
			panic(err)
		}
	}
}

// A network is one side's way to use sockets.
type network struct {
	listen   func(network, address string) (net.Listener, error)
	dial     func(network, address string) (net.Conn, error)
	run      team
	group    func() spawner
	blocking func(func())
}

type spawner interface {
	Go(func())
	Wait()
}

var (
	onThreads    = network{net2.Listen, net2.Dial, threads, func() spawner { return new(sync2.WaitGroup) }, uthread.Blocking}
	onGoroutines = network{net.Listen, net.Dial, goroutines, func() spawner { return new(sync.WaitGroup) }, func(fn func()) { fn() }}
)

func echo(c net.Conn) {
	defer c.Close()
	for buffer := make([]byte, 1024); ; {
		n, err := c.Read(buffer)
		if err != nil {
			return
		}
		got(c.Write(buffer[:n]))
	}
}

// withPeer calls serve for each of the peer's connections, and times n of the peer's operations once they are all open.
func (side *network) withPeer(b *testing.B, role string, conns, n int, serve func(net.Conn)) {
	l := got(side.listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	peer := exec.Command(got(os.Executable()))
	peer.Env, peer.Stderr = append(os.Environ(), fmt.Sprintf("%s=%s %d %d", peerVariable, role, l.Addr().(*net.TCPAddr).Port, conns)), os.Stderr
	to, from := got(peer.StdinPipe()), bufio.NewReader(got(peer.StdoutPipe()))
	must(peer.Start())
	side.run(2, func(id int) {
		if id == 0 {
			served := side.group()
			for range conns {
				c := got(l.Accept())
				served.Go(func() { serve(c) })
			}
			served.Wait()
			return
		}
		side.blocking(func() {
			got(from.ReadByte())
			b.ResetTimer()
			got(fmt.Fprintln(to, n))
			got(from.ReadByte())
			b.StopTimer()
			must(to.Close())
			must(peer.Wait())
		})
	})
}

// One operation is a round trip of 64 bytes, with a thread or a goroutine for each connection. Local has both ends in this process.
func BenchmarkEcho(b *testing.B) {
	each := func(name string, body func(*testing.B, *network)) {
		onOneAndTwo(b, name, func(b *testing.B) { body(b, &onThreads) }, func(b *testing.B) { body(b, &onGoroutines) })
	}
	for _, conns := range []int{1, 100} {
		each(fmt.Sprint("Local", conns), func(b *testing.B, side *network) {
			l := got(side.listen("tcp", "127.0.0.1:0"))
			defer l.Close()
			var ends []net.Conn
			for range conns {
				ends = append(ends, got(side.dial("tcp", l.Addr().String())), got(l.Accept()))
			}
			b.ResetTimer()
			side.run(len(ends), func(id int) {
				if id%2 == 1 {
					echo(ends[id])
					return
				}
				defer ends[id].Close()
				message := make([]byte, messageSize)
				for range b.N / conns {
					got(ends[id].Write(message))
					got(io.ReadFull(ends[id], message))
				}
			})
		})
	}
	// Opening the connections takes as long as a usual run, so each of b.N is ten rounds of them all.
	each("Served10000", func(b *testing.B, side *network) {
		const conns, trips = 10_000, 100_000
		side.withPeer(b, "echo", conns, trips*b.N, echo)
		b.ReportMetric(float64(b.Elapsed())/float64(trips*b.N), "ns/op")
	})
}

// One operation is 100 messages, each with the time at which it was sent, to a reader that has one spinner for each CPU beside it.
func BenchmarkReadiness(b *testing.B) {
	measure := func(b *testing.B, side *network, cpus int, become func()) {
		var late []time.Duration
		side.withPeer(b, "stamp", 1, 100*b.N, func(c net.Conn) {
			defer c.Close()
			message := make([]byte, messageSize)
			got(io.ReadFull(c, message))
			got(c.Write(message))
			var done atomic.Bool
			side.run(cpus+1, func(id int) {
				if id > 0 {
					for !done.Load() {
					}
					return
				}
				become()
				for range 100 * b.N {
					got(io.ReadFull(c, message[:8]))
					late = append(late, time.Since(time.Unix(0, int64(binary.NativeEndian.Uint64(message)))))
					got(c.Write(message[:1]))
				}
				done.Store(true)
			})
		})
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(quantile(late, 0.5), "p50-ns")
		b.ReportMetric(quantile(late, 0.99), "p99-ns")
	}
	for cpus := 1; cpus <= 2; cpus++ {
		inGo(b, "go", cpus, func(b *testing.B) { measure(b, &onGoroutines, cpus, func() {}) })
		inWeft(b, "weft", uthread.Config{CPUs: cpus, Policy: policy.Priority()}, func(b *testing.B) {
			measure(b, &onThreads, cpus, func() { uthread.Self().SetPriority(1) })
		})
	}
}
