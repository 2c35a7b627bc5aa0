package main

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

// checkNode adds to what reading the settings has proved: that the authority vouches for the certificate.
func (f *findings) checkNode(c *config.Config) {
	if c.Node != nil {
		f.checkCertificate("node", c.Node.CertFile, c.Node.KeyFile)
		return
	}
	for _, p := range c.Projects {
		if p.HomeRegion != "" {
			f.add(levelWarning, "node", "home_region has no effect without [node]; this node connects to every database itself")
			return
		}
	}
}

// checkPeers only warns: a node starts and serves without its peers.
func checkPeers(ctx context.Context, n *config.Node) findings {
	if n == nil {
		return nil
	}
	peers := slices.DeleteFunc(slices.Clone(n.Peers), func(address string) bool { return address == n.Advertise || address == n.Listen })
	results := make([]findings, len(peers))
	var all sync.WaitGroup
	for i, address := range peers {
		all.Go(func() {
			if err := tryPeer(ctx, n, address); err != nil {
				results[i].add(levelWarning, "peer "+address, "%v", err)
			} else {
				results[i].add(levelOK, "peer "+address, "answers, and each side trusts the other")
			}
		})
	}
	all.Wait()
	return slices.Concat(results...)
}

// tryPeer leaves before the greeting, so the peer makes no link.
func tryPeer(ctx context.Context, n *config.Node, address string) error {
	settings, err := n.TLSConfig()
	if err != nil {
		return err
	}
	raw, err := (&net.Dialer{Timeout: checkTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	conn := tls.Client(raw, settings)
	defer conn.Close()
	if err := errors.Join(conn.SetDeadline(time.Now().Add(checkTimeout)), conn.HandshakeContext(ctx)); err != nil {
		return err
	}
	// In TLS 1.3 a client learns that its certificate was refused only by reading.
	_ = conn.CloseWrite()
	_, err = io.Copy(io.Discard, conn)
	return err
}
