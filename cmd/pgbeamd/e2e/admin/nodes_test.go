package admin

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestDashboardShowsNodes(t *testing.T) {
	m := rig.NewMesh(t, 90*time.Millisecond)
	here, far := m.Start(t, "virginia-1", "us-east", ""), m.Start(t, "singapore-1", "ap-southeast", "")
	m.Start(t, "virginia-2", "us-east", "")
	m.Start(t, "frankfurt-1", "eu-central", "")

	b := newBrowser(t)
	b.look(1280, "light")
	b.do(chromedp.Navigate("http://" + here.AdminAddr + "/#token=" + here.Token))
	b.click(`nav a[href="#/nodes"]`)
	b.awaitText("main td", "eu-central")
	b.awaitText(`td[data-label="Round trip"]`, "s")
	far.Kill(t)
	b.awaitText(".notice", "singapore-1 is down")
	b.photograph("nodes")
	b.look(390, "dark")
	b.await("document.documentElement.scrollWidth <= innerWidth")
	b.photograph("nodes-narrow")
}
