package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/node"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

const sampleDatabase = "shop"

// There are enough orders for best_sellers to be noticeably slow.
const sampleData = `
SET ROLE app;
CREATE TABLE products(id int PRIMARY KEY, name text NOT NULL, price numeric(6, 2) NOT NULL);
CREATE TABLE orders(product_id int NOT NULL, quantity int NOT NULL, placed date NOT NULL DEFAULT current_date);
CREATE VIEW best_sellers AS
	SELECT name, sum(quantity * price) AS revenue FROM orders JOIN products ON id = product_id
	GROUP BY name ORDER BY revenue DESC LIMIT 3;

INSERT INTO products
	SELECT row_number() OVER (), material || ' ' || thing, 5 + random() * 95
	FROM unnest('{Brass, Copper, Glass, Oak, Steel}'::text[]) AS material,
		unnest('{bowl, clock, kettle, lamp, shelf, stool}'::text[]) AS thing;
INSERT INTO orders
	SELECT 1 + floor(random() * 30), 1 + floor(random() * 4), current_date - n % 365 FROM generate_series(1, 300000) AS n;
ANALYZE products, orders;

-- The superuser has no password, and other people may use this machine.
RESET ROLE;
ALTER ROLE postgres NOLOGIN`

func loadSampleData(ctx context.Context, pg *localpg.Cluster) error {
	if _, err := pg.Query(ctx, "postgres", "CREATE DATABASE "+sampleDatabase+" OWNER app"); err != nil {
		return err
	}
	_, err := pg.Query(ctx, sampleDatabase, sampleData)
	return err
}

const tour = `
pgbeamd is ready at {url}
Paste these into another terminal.{no psql}

Run a slow query twice. The second answer comes from the cache:
  {psql} {url} -c '\timing' -c 'SET pgbeam.debug = on' -c 'TABLE best_sellers' -c 'TABLE best_sellers'

Write, and the cached answer is replaced at once:
  {psql} {url} -c 'INSERT INTO orders VALUES (1, 1000000)' -c 'TABLE best_sellers'

Query over HTTP:
  curl -s -w '\n' http://{http}/sql -H 'Neon-Connection-String: {url}' -d '{"query": "SELECT name FROM products LIMIT 2"}'

Look at the pools, or open the dashboard at http://{admin}/#token={token}
  {pgbeamd} status --config {file}

After {sleep} without a query the database goes to sleep, and the log below says so.
The next query wakes it. Ctrl-C stops everything and deletes the data.

`

func sampleURL(addr string) string { return "postgres://app:pw@" + addr + "/" + sampleDatabase }

// printTour fills in text. more holds its own placeholders, each followed by its value.
func (d *demo) printTour(text string, at node.Addresses, file string, more ...string) {
	psql, noPsql := "psql", ""
	if _, err := exec.LookPath(psql); err != nil {
		if path, err := localpg.Tool(psql); err == nil {
			psql = shellWord(path)
		} else {
			noPsql = " You have no psql, but any PostgreSQL client takes that URL."
		}
	}
	fmt.Fprint(d.out, strings.NewReplacer(append(more,
		"{url}", sampleURL(at.Listen[0]),
		"{psql}", psql,
		"{no psql}", noPsql,
		"{admin}", at.Admin,
		"{token}", at.Token,
		"{pgbeamd}", ownCommand(),
		"{file}", shellWord(file),
		"{sleep}", d.sleepAfter.String(),
	)...).Replace(text))
}

// ownCommand is how the user ran this program.
func ownCommand() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/pgbeamd"
	}
	return shellWord(os.Args[0])
}

func shellWord(text string) string {
	if !strings.ContainsAny(text, " \t\n\"'\\$`&|;<>()*?[]{}!#~") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
