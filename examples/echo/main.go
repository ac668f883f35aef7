// Echo is a TCP echo server on 127.0.0.1 with one thread for each connection. The sockets are
// package net2's, so however many there are, they need only a few OS threads.
//
//	go run ./examples/echo -port 7007       serve until interrupted
//	go run ./examples/echo -clients 10000   hold that many connections at once, and check the echoes
//
// With -clients and no -port it runs the server, and the client in a child process, so that each end has
// a descriptor limit to itself. With both it is only the client.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/weft/weft/uthread"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	self, err := os.Executable()
	if err == nil {
		err = run(ctx, []string{self}, os.Args[1:], os.Stdout)
	}
	if stop(); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "echo:", err)
		os.Exit(1)
	}
}

type options struct{ port, clients, rounds, cpus int }

func parse(args []string) (o options, err error) {
	flags := flag.NewFlagSet("echo", flag.ContinueOnError)
	flags.IntVar(&o.port, "port", 0, "the server's port on 127.0.0.1; 0 picks a free one")
	flags.IntVar(&o.clients, "clients", 0, "connections to hold at once; 0 only serves")
	flags.IntVar(&o.rounds, "rounds", 3, "messages to send on each connection while all are open")
	flags.IntVar(&o.cpus, "cpus", 1, "CPUs of the runtime")
	switch err = flags.Parse(args); {
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.port < 0 || o.port > 65535:
		err = fmt.Errorf("-port %d is not from 0 to 65535", o.port)
	case o.clients < 0:
		err = fmt.Errorf("-clients %d is negative", o.clients)
	case o.rounds < 1 || o.cpus < 1:
		err = errors.New("-rounds and -cpus must be at least 1")
	default:
		err = checkLimit(o.clients)
	}
	return o, err
}

// checkLimit relies on Go having raised the soft limit to the hard one.
func checkLimit(connections int) error {
	const others = 32
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return os.NewSyscallError("getrlimit", err)
	}
	if need := uint64(connections) + others; need > limit.Cur {
		return fmt.Errorf("%d connections need %d file descriptors, but the limit is %d; raise it with ulimit -n, or lower -clients",
			connections, need, limit.Cur)
	}
	return nil
}

// run is the program. self is the command that starts it again.
func run(ctx context.Context, self, args []string, out io.Writer) error {
	o, err := parse(args)
	if err != nil {
		return err
	}
	r, err := uthread.Start(uthread.Config{CPUs: o.cpus})
	if err != nil {
		return err
	}
	r.Go(func() {
		if o.clients > 0 && o.port != 0 {
			err = runClient(ctx, o, out)
		} else {
			err = runServer(ctx, o, self, out)
		}
	})
	stopped := r.Stop(context.Background())
	return errors.Join(stopped, err)
}

func runServer(ctx context.Context, o options, self []string, out io.Writer) error {
	s, err := listen(o.port)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "listening on 127.0.0.1:%d\n", s.port)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	serving := uthread.Async(func() (struct{}, error) {
		defer cancel()
		return struct{}{}, s.serve(ctx)
	})
	if o.clients > 0 {
		client := exec.CommandContext(ctx, self[0], self[1:]...)
		client.Args = append(client.Args, "-port", strconv.Itoa(s.port), "-clients", strconv.Itoa(o.clients),
			"-rounds", strconv.Itoa(o.rounds), "-cpus", strconv.Itoa(o.cpus))
		client.Stdout, client.Stderr = out, os.Stderr
		if uthread.Blocking(func() { err = client.Run() }); err != nil {
			err = fmt.Errorf("the client: %w", err)
		}
		cancel()
	}
	_, failure := serving.Get()
	fmt.Fprintf(out, "server: at most %d connections at once, on %d carriers\n", s.peak, s.carriers)
	return errors.Join(err, failure)
}
