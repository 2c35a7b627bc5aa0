//go:build !linux

package socket

import "net"

func adopt(stream net.Conn) (*Conn, error) { return Wrap(stream), nil }

func newAcceptor(l net.Listener) (acceptor, error) { return portableAcceptor{l}, nil }
