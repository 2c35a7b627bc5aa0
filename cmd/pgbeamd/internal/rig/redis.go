package rig

import (
	"net"
	"os/exec"
	"testing"
)

// Redis is a Valkey or Redis server that keeps nothing on disk. Kill stops it.
type Redis struct {
	*Process
	Addr string
	args []string
}

// StartRedis starts a server with extra command-line arguments.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	r := &Redis{Addr: FreeAddr(t), args: args}
	r.Start(t)
	return r
}

// Start starts a killed server again, empty and at the same address.
func (r *Redis) Start(t testing.TB) {
	t.Helper()
	program, err := exec.LookPath("valkey-server")
	if err != nil {
		program = "redis-server"
	}
	host, port, err := net.SplitHostPort(r.Addr)
	Must(t, err)
	args := []string{"--bind", host, "--port", port, "--save", "", "--dir", t.TempDir()}
	r.Process = Spawn(t, exec.Command(program, append(args, r.args...)...))
	r.AwaitListener(t, r.Addr)
}

// URL is the value for the cache.valkey setting.
func (r *Redis) URL() string { return "redis://" + r.Addr }
