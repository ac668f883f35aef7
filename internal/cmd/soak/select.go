package main

import (
	"bytes"
	"io"
	"time"

	"github.com/weft/weft/net2"
	"github.com/weft/weft/sync2"
)

// selects passes trees from several senders to one receiver, over whichever of three channels each finds ready.
func selects(j *job, withGoroutines bool) {
	const senders, items = 3, 40
	type parcel struct {
		tree *tree
		seed int
	}
	a, b, c := sync2.NewChan[parcel](0), sync2.NewChan[parcel](j.IntN(3)), sync2.NewChan[parcel](0)
	for range senders {
		defer j.start(withGoroutines && j.IntN(2) == 0, func(j *job) {
			for i := range items {
				j.pause()
				if _, ok := sync2.SelectTimeout(j.upTo(100*time.Microsecond), a.SendCase(parcel{newTree(3, i), i}), b.SendCase(parcel{newTree(3, i), i})); !ok {
					sync2.Select(c.SendCase(parcel{newTree(3, i), i}), a.SendCase(parcel{newTree(3, i), i}))
				}
			}
		})()
	}
	sum := 0
	for range senders * items {
		var p parcel
		sync2.Select(a.RecvCase(&p, nil), b.RecvCase(&p, nil), c.RecvCase(&p, nil))
		j.checkTree(p.tree, 3, p.seed)
		sum += p.seed
	}
	j.check(sum == senders*items*(items-1)/2, "the seeds add up to %d", sum)
}

// sockets has more echoed than the buffers hold.
func sockets(j *job) {
	l, err := net2.Listen("tcp", "127.0.0.1:0")
	j.check(err == nil, "Listen: %v", err)
	defer l.Close()
	defer j.start(false, func(j *job) {
		sync2.Select(net2.ReadableCase(l))
		c, err := l.Accept()
		j.check(err == nil, "Accept: %v", err)
		defer c.Close()
		_, _ = io.Copy(c, c) // the client checks what came of it
	})()
	c, err := net2.Dial("tcp", l.Addr().String())
	j.check(err == nil, "Dial: %v", err)
	defer c.Close()
	sent := bytes.Repeat([]byte("weft"), 1+j.IntN(1<<18))
	defer j.start(false, func(*job) { _, _ = c.Write(sent) })()
	got := make([]byte, len(sent))
	_, err = io.ReadFull(c, got)
	j.check(err == nil && bytes.Equal(got, sent), "the echo differs: %v", err)
}
