package limits

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// post sends a body of undeclared length, which the daemon cannot refuse unread.
func (d capped) post(t *testing.T, body io.Reader) (int, string, error) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+d.http+"/sql", body)
	rig.Must(t, err)
	request.Header.Set("Neon-Connection-String", d.AppURL())
	response, err := (&http.Client{Timeout: 2 * rig.Patience}).Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

func (d capped) expect(t *testing.T, body io.Reader, status int, part string) {
	t.Helper()
	got, text, err := d.post(t, body)
	rig.Must(t, err)
	equal(t, got, status)
	contains(t, text, part)
}

func TestHTTPRequest(t *testing.T) {
	const head, tail = `{"query": "SELECT octet_length($1::text)", "params": ["`, `"]}`
	start(t, 512*mib, "").expect(t, padded(head, 64*mib, tail), http.StatusOK, fmt.Sprint(64*mib-len(head)-len(tail)))

	// Go's client reports either the answer or the write that the answer cut short.
	status, text, err := start(t, 320*mib, "").post(t, padded(head, farAbove, tail))
	if !rig.HungUp(err) {
		rig.Must(t, err)
		equal(t, status, http.StatusRequestEntityTooLarge)
		contains(t, text, "54000")
	}
}

func TestHTTPReply(t *testing.T) {
	rows := func(count, kib int) io.Reader {
		return strings.NewReader(fmt.Sprintf(`{"query": "SELECT repeat(repeat('x', 1024), %d) FROM generate_series(1, %d)"}`, kib, count))
	}
	start(t, 512*mib, "").expect(t, rows(63, 1024), http.StatusOK, `"rowCount":63`)
	start(t, 512*mib, "").expect(t, rows(farAbove/mib, 1024), http.StatusBadRequest, "54000")
	start(t, little, "").expect(t, rows(1, (little+untouched)>>10), http.StatusBadRequest, "54000")
}
