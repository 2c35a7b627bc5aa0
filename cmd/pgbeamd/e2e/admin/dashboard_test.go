package admin

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestDashboardSignsInAndMakesARule(t *testing.T) {
	const (
		sql    = "SELECT name FROM products WHERE id = 1"
		markup = `<img src=x onerror=document.title='taken'><b>`
	)
	s := rig.Serve(t, "", products)
	c := s.Client(t)
	c.Exec(t, sql)
	c.Exec(t, `SELECT 1 AS "`+markup+`"`)

	b := newBrowser(t)
	b.look(1280, "light")
	b.do(chromedp.Navigate("http://"+s.AdminAddr), chromedp.SendKeys(chromedp.ID("token"), "wrong\r"))
	b.awaitText("#refusal", "refused")
	b.photograph("sign-in")
	b.do(chromedp.SendKeys(chromedp.ID("token"), s.Token+"\r"))
	b.click("main td a")
	b.awaitText(".sql", markup)
	b.await(`!document.querySelector("img, .sql b") && document.title != "taken"`)

	shape := shapeOf(t, s, "FROM products").Shape
	for _, on := range []bool{true, false} {
		b.click(fmt.Sprintf(`[data-value=%q]`, shape))
		b.await(fmt.Sprintf(`document.querySelector('[data-value=%q][aria-checked="%t"]:not([aria-busy])')`, shape, on))
		if rules := get[api.Project](t, s.Daemon, "/v1/projects/"+s.Database).Rules; isCached(t, s, sql) != on || (len(rules) == 1) != on {
			t.Fatalf("with the switch at %t the rules are %+v", on, rules)
		}
	}

	s.Admin(t, "POST", "/v1/projects/"+s.Database+"/pause", nil)
	b.awaitText(".notice", "is paused")
	b.click(`[data-value="resume"]`)
	b.awaitText(".heading .badge", "active")

	s.Kill(t)
	b.awaitText("#node", "no connection")
	s.Start(t)
	b.awaitText("#node", "live")
	b.await(`!document.cookie && performance.getEntriesByType("resource").every(r => r.name.startsWith(location.origin + "/v1/"))`)
	b.click("#sign-out")
	b.awaitText("form", "Admin token")
	b.await(`!sessionStorage.length && !document.querySelector("main").textContent`)
}

const shopSchema = `
CREATE TABLE products AS SELECT g AS id, 'product ' || g AS name, g % 8 AS category, g % 90 + 5 AS price FROM generate_series(1, 2000) g;
CREATE TABLE orders AS SELECT g AS id, g % 500 AS customer, g % 2000 AS product, 1 AS quantity FROM generate_series(1, 5000) g;
CREATE TABLE carts AS SELECT g AS customer, 0 AS items FROM generate_series(1, 500) g;
CREATE INDEX ON products (id); CREATE INDEX ON orders (customer); CREATE INDEX ON carts (customer)`

// shoppers sends a swelling and ebbing mix of queries until the test ends.
func shoppers(t *testing.T, d *rig.Daemon, project string, clients int) {
	mix := []string{
		"SELECT name, price FROM products WHERE id = %d", "SELECT name, price FROM products WHERE id = %d",
		"SELECT name, price FROM products WHERE id = %d", "SELECT id, name FROM products WHERE category = %d ORDER BY price LIMIT 20",
		"/* @pgbeam:replica */ SELECT product, sum(quantity) FROM orders WHERE customer = %d GROUP BY product",
		"SELECT count(*) FROM orders JOIN products p ON p.id = product WHERE category = %d",
		"UPDATE carts SET items = items + 1 WHERE customer = %d",
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*rig.Patience)
	var running sync.WaitGroup
	for i := range clients {
		c, random := rig.Connect(t, d.Addr, project), rand.New(rand.NewPCG(uint64(i), 1))
		running.Go(func() {
			for began := time.Now(); ctx.Err() == nil; {
				_, _ = c.Query(fmt.Sprintf(mix[random.IntN(len(mix))], 1+random.IntN(8)))
				time.Sleep(time.Duration(40+12*math.Sin(time.Since(began).Seconds()/4)) * time.Millisecond)
			}
		})
	}
	t.Cleanup(func() { cancel(); running.Wait() })
}

// With PGBEAMD_SCREENSHOTS set to a directory, this test leaves its pictures
// there. docs/dashboard.png is project-dark.png.
func TestDashboardLayouts(t *testing.T) {
	pg := localpg.Private(t, localpg.Options{})
	database := pg.Database(t, shopSchema)
	replica, nowhere := pg.Replica(t), localpg.URL(rig.FreeAddr(t), "", "billing")
	pg.SQL(t, "postgres", "ALTER DATABASE "+database+" RENAME TO shop")
	rig.Eventually(t, "the replica has the database", func() bool { _, err := replica.Query(t.Context(), "shop", "SELECT 1"); return err == nil })
	url := pg.URL("", "shop")
	d := rig.Start(t, rig.Project("shop", url, fmt.Sprintf(`replicas = [%q]
		pool_size = 10
		health.interval = "1s"
		cache.rules = [{ query = "SELECT name, price FROM products WHERE id = $1" }, { query = "SELECT id, name FROM products WHERE category = $1 ORDER BY price LIMIT $2" }]`,
		replica.URL("", "shop")))+
		rig.Project("search", url, "")+rig.Project("billing", nowhere, "")+rig.Project("staging", url, "")+rig.Project("reports", url, `pool_mode = "session"`))
	shoppers(t, d, "shop", 12)
	shoppers(t, d, "search", 2)
	rig.Connect(t, d.Addr, "shop").Exec(t, "CREATE TEMP TABLE import (line text)")
	for range 3 {
		_, _ = rig.Dial(d.Addr, "billing")
	}

	b := newBrowser(t)
	b.do(chromedp.Navigate("http://" + d.AdminAddr + "/#token=" + d.Token))
	b.awaitText("main tr", "unreachable")
	b.await(`location.hash == "#/"`)
	points := 3
	if screenshots != "" {
		points = 25
	}
	b.await(fmt.Sprintf(`document.querySelector(".line").getAttribute("d").split(",").length > %d`, points))
	for _, page := range []struct{ name, link string }{{"trouble", "#/projects/billing"}, {"all", "#/"}, {"project", "#/projects/shop"}} {
		b.look(1440, "light")
		b.click(fmt.Sprintf(`nav a[href=%q]`, page.link))
		b.await(fmt.Sprintf(`document.querySelector('[aria-current][href=%q]') && document.querySelector(".chart")`, page.link))
		for _, layout := range []struct {
			name, scheme, background string
			width                    int64
		}{{"light", "light", "245", 1440}, {"dark", "dark", "13", 1440}, {"medium", "light", "245", 800}, {"narrow", "light", "245", 375}} {
			b.look(layout.width, layout.scheme)
			b.await(fmt.Sprintf(`innerWidth == %d && getComputedStyle(document.body).backgroundColor.startsWith("rgb(%s,")`, layout.width, layout.background))
			b.photograph(page.name + "-" + layout.name)
			b.await(`document.documentElement.scrollWidth <= innerWidth`)
		}
	}
	b.awaitText(`[aria-label="Hosts"]`, replica.Addr())
	b.awaitText(`[aria-label="Pools"]`, "1 client pinned")
	b.awaitText(`[aria-label="Top queries"]`, "it writes")
	b.await(`document.querySelectorAll(".line").length >= 4 && document.querySelector(".event")`)
}
