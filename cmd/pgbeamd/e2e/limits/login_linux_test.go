package limits

import (
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// knock sends parts before any login, and returns all that the daemon says.
func (d capped) knock(t *testing.T, parts ...io.Reader) string {
	conn, err := net.Dial("tcp", d.Addr)
	rig.Must(t, err)
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	go func() { _, _ = io.Copy(conn, io.MultiReader(parts...)) }() // the daemon may close first
	answer, _ := io.ReadAll(conn)
	return string(answer)
}

func (d capped) startup(size int) io.Reader {
	return message("", "\x00\x03\x00\x00user\x00app\x00database\x00"+d.Database+"\x00app.padding\x00", size, "\x00\x00")
}

func visit() io.Reader {
	return strings.NewReader(string(rig.Frame('p', "pw\x00")) + string(rig.Frame('Q', "SELECT 'made' || ' it'\x00")) + string(rig.Frame('X', "")))
}

func TestStartupPacket(t *testing.T) {
	d := start(t, little, "")
	contains(t, d.knock(t, d.startup(10_000), visit()), "made it")
	contains(t, d.knock(t, d.startup(farAbove)), "C08P01")
}

func TestOtherMessageBeforeLogin(t *testing.T) {
	d := start(t, little, "")
	contains(t, d.knock(t, d.startup(200), message("p", "wrong", 64<<10, "\x00")), "C28P01")
	contains(t, d.knock(t, d.startup(200), message("p", "wrong", farAbove, "\x00")), "C08P01")
}

// A drip gives one byte at a time, with a pause before each.
type drip struct {
	io.Reader
	pause time.Duration
}

func (d drip) Read(p []byte) (int, error) {
	time.Sleep(d.pause)
	return d.Reader.Read(p[:1])
}

func TestTimeToLogIn(t *testing.T) {
	t.Parallel()
	d := start(t, little, "")
	var slow sync.WaitGroup
	defer slow.Wait()
	slow.Go(func() {
		contains(t, d.knock(t, d.startup(200), drip{strings.NewReader(""), 8 * time.Second}, visit()), "made it")
	})
	contains(t, d.knock(t, d.startup(200), drip{message("p", "", 1000, "\x00"), time.Second}), "C57014")
}
