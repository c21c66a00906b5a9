-- Any sum or difference of statements is a weighted sum of changes; `weights` says which.
SELECT
    spelling_id,
    event_date,
    coalesce(changes.report_date, weights.snapshot_date) AS report_date,
    case_id,
    sum(cases * weight)::BIGINT AS cases
FROM changes
JOIN weights USING (position)
WHERE feed_id = $mapping
GROUP BY ALL
HAVING sum(cases * weight) <> 0;
