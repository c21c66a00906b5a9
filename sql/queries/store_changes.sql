-- Append the statements in `incoming`, at positions $first to $last, as differences.
INSERT INTO changes
SELECT $mapping, position, spelling_id, event_date, report_date, case_id, sum(cases)
FROM (
    SELECT position, spelling_id, event_date, report_date, case_id, cases
    FROM incoming
    UNION ALL
    SELECT position + 1, spelling_id, event_date, report_date, case_id, -cases
    FROM incoming
    WHERE position < $last
    UNION ALL
    SELECT $first, spelling_id, event_date, report_date, case_id, -cases
    FROM changes
    WHERE feed_id = $mapping
)
GROUP BY position, spelling_id, event_date, report_date, case_id
HAVING sum(cases) <> 0
ORDER BY position, report_date, event_date, spelling_id;
