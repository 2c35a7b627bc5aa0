package node

import (
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/pgbeamd/pgbeamd/actors/node/internal/statefile"
)

// announce tells everyone who waits for it that the node serves.
func (n *node) announce() {
	d := n.directory.Load()
	if err := statefile.Write(n.pidFile(), []byte(pidLine()), 0o644); err != nil {
		n.Log.Warn().Err(err).Msg("cannot write the PID file")
	}
	event := n.Log.Info().Strs("listen", d.listen).Str("admin", d.admin)
	if d.config.HTTP != nil {
		event.Str("http", d.config.HTTP.Listen)
	}
	event.Int("projects", len(d.projects)).Int("pid", os.Getpid()).Str("version", n.Version).Msg("serving")
	// systemd listens only to the process that it knows, which names its successor.
	if len(n.inheritance.Predecessors) == 0 {
		n.notifySystemd("READY=1")
	}
	n.inheritance.Ready()
	if n.Started != nil {
		n.Started(Addresses{Listen: d.listen, Admin: d.admin, Token: n.admin.Token()})
	}
}

func (n *node) pidFile() string { return filepath.Join(n.Config.StateDir, "pgbeamd.pid") }

func pidLine() string { return strconv.Itoa(os.Getpid()) + "\n" }

// removePIDFile leaves a successor's file alone.
func (n *node) removePIDFile() {
	if content, _ := os.ReadFile(n.pidFile()); string(content) == pidLine() {
		_ = os.Remove(n.pidFile())
	}
}

// notifySystemd speaks sd_notify, if the process runs under Type=notify.
func (n *node) notifySystemd(state string) {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	conn, err := net.Dial("unixgram", path)
	if err == nil {
		defer conn.Close()
		_, err = conn.Write([]byte(state))
	}
	if err != nil {
		n.Log.Warn().Err(err).Msg("cannot notify systemd")
	}
}
