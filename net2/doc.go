// Package net2 has TCP and Unix sockets whose calls block only the calling thread, and neither its CPU nor an OS thread. They are
// a net.Listener and a net.Conn, so bufio, crypto/tls and the like work on them, and goroutines may use them too.
//
//	l, err := net2.Listen("tcp", "127.0.0.1:7007")
//	for err == nil {
//		var c net.Conn
//		if c, err = l.Accept(); err == nil {
//			uthread.Go(func() { defer c.Close(); io.Copy(c, c) })
//		}
//	}
//
// Package net parses, resolves and connects, and this package then takes over the descriptor. Deadlines, Close and errors are as
// in package net. A connection also has the methods CloseRead and CloseWrite, and a listener has SetDeadline.
package net2
