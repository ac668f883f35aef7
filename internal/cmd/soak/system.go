package main

import (
	"bytes"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/uthread"
)

// The workloads of this file block in the Go runtime or the kernel.

// block calls fn, which blocks, with or without telling the runtime.
func (j *job) block(fn func()) {
	if j.IntN(2) == 0 {
		uthread.Blocking(fn)
	} else {
		fn()
	}
}

func goChannels(j *job) {
	const items = 10
	c := make(chan *tree, j.IntN(3))
	await := j.start(j.IntN(3) == 0, func(j *job) {
		for i := range items {
			j.block(func() { c <- newTree(4, i) })
		}
	})
	for i := range items {
		var t *tree
		for t == nil {
			select {
			case t = <-c:
			case <-time.After(j.upTo(5 * time.Millisecond)):
				j.pause()
			}
		}
		j.block(func() { time.Sleep(j.upTo(500 * time.Microsecond)) })
		j.checkTree(t, 4, i)
	}
	await()
}

func goMutex(j *job) {
	const threads, each = 4, 50
	var mu sync.Mutex
	total := 0
	j.team(threads, func(j *job, id int) {
		for i := range each {
			mu.Lock()
			before := total
			if j.checkTree(newTree(5, id), 5, id); i%10 == 0 {
				j.pause()
			}
			total = before + 1
			mu.Unlock()
		}
	})
	j.check(total == threads*each, "%d of %d updates took effect", total, threads*each)
}

func logging(j *job) {
	const threads, each = 4, 40
	var plain, structured bytes.Buffer
	logger, slogger := log.New(&plain, "", log.Lshortfile), slog.New(slog.NewJSONHandler(&structured, nil))
	j.team(threads, func(j *job, id int) {
		for i := range each {
			logger.Println("line", id, i)
			slogger.Info("line", "id", id, "i", i)
			j.pause()
		}
	})
	j.check(strings.Count(plain.String(), "system.go") == threads*each, "log lost a line:\n%s", &plain)
	j.check(strings.Count(structured.String(), `"msg":"line"`) == threads*each, "slog lost a line:\n%s", &structured)
}

// payload returns more than a pipe holds.
func (j *job) payload() []byte {
	return bytes.Repeat(strconv.AppendUint(nil, j.Uint64()|1<<63, 16), 5000+j.IntN(10_000))
}

func osPipe(j *job) {
	r, w, err := os.Pipe()
	j.must(err)
	sent := j.payload()
	writer := j.spawn(func(j *job) {
		j.block(func() {
			_, err := w.Write(sent)
			j.must(errors.Join(err, w.Close()))
		})
	})
	got, err := io.ReadAll(r)
	j.must(errors.Join(err, r.Close()))
	j.check(bytes.Equal(got, sent), "a pipe changed its data")
	j.join(writer)
}

// A pipe has two non-blocking ends.
type pipe struct {
	round *round
	r, w  int
}

func (r *round) newPipe() pipe {
	var fds [2]int
	r.must(unix.Pipe2(fds[:], unix.O_NONBLOCK|unix.O_CLOEXEC))
	return pipe{r, fds[0], fds[1]}
}

func (p pipe) close() { p.round.must(errors.Join(uthread.CloseFD(p.r), uthread.CloseFD(p.w))) }

func descriptors(j *job) {
	p, sent := j.newPipe(), j.payload()
	await := j.start(j.allows(realTime) && j.IntN(3) == 0, func(j *job) {
		for rest := sent; len(rest) > 0; {
			j.must(uthread.WaitWritable(p.w))
			n, err := unix.Write(p.w, rest)
			j.must(err)
			rest = rest[n:]
		}
		j.must(uthread.CloseFD(p.w))
	})
	var got []byte
	for buffer, n := make([]byte, 32<<10), 1; n > 0; j.pause() {
		err := uthread.WaitReadableTimeout(p.r, j.upTo(100*time.Microsecond))
		if errors.Is(err, uthread.ErrTimeout) {
			err = uthread.WaitReadable(p.r)
		}
		j.must(err)
		if n, err = unix.Read(p.r, buffer); errors.Is(err, unix.EAGAIN) {
			n = 1 // an event for data that the last read took
			continue
		}
		j.must(err)
		got = append(got, buffer[:n]...)
	}
	await()
	j.must(uthread.CloseFD(p.r))
	j.check(bytes.Equal(got, sent), "a pipe changed its data")
}

func loopbackHTTP(j *job) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	j.must(err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.URL.Path)
	})}
	serving := j.spawn(func(j *job) {
		err := server.Serve(listener)
		j.check(errors.Is(err, http.ErrServerClosed), "Serve returned %v", err)
	})
	client := &http.Client{Transport: new(http.Transport)} // with no proxy
	j.team(2, func(j *job, _ int) {
		for range 3 {
			path := "/" + strconv.Itoa(j.Int())
			response, err := client.Get("http://" + listener.Addr().String() + path)
			j.must(err)
			body, err := io.ReadAll(response.Body)
			j.must(errors.Join(err, response.Body.Close()))
			j.check(string(body) == path, "asked for %s and got %s", path, body)
		}
	})
	client.CloseIdleConnections()
	j.must(server.Close())
	j.join(serving)
}

func childProcess(j *job) {
	sent := j.payload()
	cat := exec.Command("cat")
	cat.Stdin = bytes.NewReader(sent)
	j.block(func() {
		got, err := cat.Output()
		j.must(err)
		j.check(bytes.Equal(got, sent), "cat changed its data")
	})
}

func lockedOSThread(j *job) {
	j.team(2, func(j *job, id int) {
		runtime.LockOSThread()
		tid := unix.Gettid()
		for range 20 {
			j.pause()
			j.check(unix.Gettid() == tid, "a locked thread has moved")
		}
		if id == 0 { // the other takes its OS thread with it
			runtime.UnlockOSThread()
			j.pause()
		}
	})
}

// ownAlarm hangs if the program's own SIGALRM is taken for a tick.
func ownAlarm(j *job) {
	alarms := make(chan os.Signal, 1)
	signal.Notify(alarms, unix.SIGALRM)
	defer signal.Stop(alarms)
	j.must(unix.Kill(os.Getpid(), unix.SIGALRM))
	j.block(func() { <-alarms })
}
