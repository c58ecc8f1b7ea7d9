-- Generated data for Compose's `clickhouse` profile: 20 days that have passed and 10 to come.
-- waitstream reads nothing past the present, so the experiment keeps growing.
CREATE TABLE assignments ENGINE = MergeTree PARTITION BY toMonday(seen_at) ORDER BY seen_at AS
SELECT
    toInt64(number) AS user_id,
    now('UTC') - INTERVAL 20 DAY + toIntervalSecond(number * 10) AS seen_at,
    if(cityHash64(number, 'arm') % 2 = 0, 'control', 'treatment') AS variant
FROM numbers(259200);

CREATE TABLE orders ENGINE = MergeTree PARTITION BY toMonday(paid_at) ORDER BY paid_at AS
SELECT
    user_id,
    seen_at + toIntervalSecond(cityHash64(user_id, 'delay') % 259200) AS paid_at,
    5 + cityHash64(user_id, 'total') % 9000 / 100 AS total
FROM assignments
WHERE cityHash64(user_id, 'buys') % 1000 < if(variant = 'control', 100, 108);
