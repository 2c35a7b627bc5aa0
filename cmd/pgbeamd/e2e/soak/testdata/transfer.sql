\set payer random(1, :accounts - 1)
\set payee random(:payer + 1, :accounts)
\set amount random(-99, 99)
BEGIN;
UPDATE accounts SET balance = balance - :amount WHERE id = :payer;
UPDATE accounts SET balance = balance + :amount WHERE id = :payee;
INSERT INTO transfers VALUES ('pgbench', 0, :payer, :payee, :amount);
COMMIT;
SELECT balance FROM accounts WHERE id = :payer;
