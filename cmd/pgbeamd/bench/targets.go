package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const (
	poolSize   = 20
	maxClients = 10_000
)

// target is something that clients can connect to.
type target struct {
	name     string
	addr     string
	process  *rig.Process // nil unless it is a proxy in a single process
	baseline bool
}

// subjects measures each target in the same way.
func subjects(targets []target, measure func(target) []float64) (all []subject) {
	for _, t := range targets {
		all = append(all, subject{t.name, t.baseline, func() []float64 { return measure(t) }})
	}
	return all
}

func (l *lab) direct() target { return target{name: "direct", addr: l.pg.Addr()} }

// poolers starts PgBouncer and each pgbeamd, alike as far as they can be.
func (l *lab) poolers() []target { return append([]target{l.startPgBouncer()}, l.pgbeamds("")...) }

func (l *lab) pgbeamds(settings string) (all []target) {
	config := fmt.Sprintf("[tls]\ncert_file = %q\nkey_file = %q\n", l.file("cert.pem", l.cert), l.file("key.pem", l.key))
	for _, v := range l.variants {
		d := l.startDaemon(v, config+l.project(settings))
		all = append(all, target{name: v.name, addr: d.Addr, process: d.Process})
	}
	return all
}

func (l *lab) project(settings string) string {
	return rig.Project(l.database, l.pg.URL("", l.database),
		fmt.Sprintf("pool_size = %d\nmax_clients = %d\n%s", poolSize, maxClients, settings))
}

func (l *lab) startDaemon(v variant, config string) *rig.Daemon {
	return l.run(v, rig.Prepare(l, config))
}

func (l *lab) run(v variant, d *rig.Daemon) *rig.Daemon {
	if v.binary == "" {
		v.binary = rig.Binary(l)
	}
	d.Process = l.spawn(d.AdminAddr, v.env, v.binary, "serve", "--config", d.ConfigFile)
	d.AwaitListener(l, d.Addr)
	return d
}

func (l *lab) spawn(addr string, env []string, program string, args ...string) *rig.Process {
	cmd := exec.CommandContext(context.WithoutCancel(l.ctx), locate(program), args...) // the scope ends it
	cmd.Env = append(localpg.Environ(), env...)
	p := rig.Spawn(l, cmd)
	if addr != "" {
		p.AwaitListener(l, addr)
	}
	return p
}

func (l *lab) freeAddr() (addr, port string) {
	addr = rig.FreeAddr(l)
	_, port, err := net.SplitHostPort(addr)
	l.check(err)
	return addr, port
}

func (l *lab) startPgBouncer() target {
	addr, port := l.freeAddr()
	args := []string{l.file("pgbouncer.ini", fmt.Sprintf(`[databases]
* = host=127.0.0.1 port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
listen_backlog = 4096
unix_socket_dir =
auth_type = plain
auth_file = %s
pool_mode = transaction
default_pool_size = %d
max_client_conn = %d
client_tls_sslmode = allow
client_tls_cert_file = %s
client_tls_key_file = %s
server_tls_sslmode = disable
log_connections = 0
log_disconnections = 0
`, l.pg.Port, port, l.file("users", `"app" "pw"`+"\n"), poolSize, maxClients, l.file("cert.pem", l.cert), l.file("key.pem", l.key)))}
	if os.Geteuid() == 0 {
		args = append([]string{"-u", "nobody"}, args...)
	}
	return target{name: "PgBouncer", addr: addr, process: l.spawn(addr, nil, l.pgbouncer, args...), baseline: true}
}

func (l *lab) startPgpool() target {
	addr, port := l.freeAddr()
	_, controlPort := l.freeAddr()
	admins := l.file("pcp.conf", "")
	config := l.file("pgpool.conf", fmt.Sprintf(`backend_clustering_mode = 'raw'
listen_addresses = '127.0.0.1'
port = %s
pcp_listen_addresses = ''
pcp_port = %s
socket_dir = '%[3]s'
pcp_socket_dir = '%[3]s'
logdir = '%[3]s'
pid_file_name = '%[3]s/pid'
memqcache_oiddir = '%[3]s/oids'
backend_hostname0 = '127.0.0.1'
backend_port0 = %[4]d
num_init_children = %[5]d
max_pool = 1
sr_check_period = 0
pool_passwd = ''
allow_clear_text_frontend_auth = on
memory_cache_enabled = on
`, port, controlPort, filepath.Dir(admins), l.pg.Port, poolSize))
	p := l.spawn(addr, nil, "pgpool", "-n", "-f", config, "-F", admins)
	l.Cleanup(func() { // killing it would leave its shared memory behind
		if !p.Exited() {
			p.Signal(l, os.Interrupt)
			p.Wait(l)
		}
	})
	return target{name: "Pgpool-II", addr: addr}
}
