"""The manual's queries, and the filters of the commands, find their rows by index."""

import re
from datetime import timedelta

from sondecast.db import Database, schema
from sondecast.db.queries import filtered
from support.manual import sterling_queries
from support.stored import NOON, execute, query

STATEMENTS = [sql for sql in sterling_queries("data.md") if "FROM rejects" not in sql]
FILTERS = ({"stations": ["72403"]}, {"cycle": NOON}, {"start": NOON, "end": NOON + timedelta(hours=12)})


def fill(database):
    """200 stations for 100 cycles, with PostgreSQL's costs set so that it plans as for tables too large to hash."""
    execute(
        database,
        """INSERT INTO sc_soundings (run_key, kind, station_id, valid_time, cycle)
           SELECT '', 'observed', (72400 + n)::text, t, t
           FROM generate_series(1, 200) n, generate_series(timestamp '2016-01-01', '2016-02-19 12:00', '12 hours') t""",
        *(f"INSERT INTO {table.name} SELECT sounding_id, 0 FROM sc_soundings" for table in schema.results.values()),
        """INSERT INTO sc_cat_guidance (sounding_id, position, flight_level, cat_intensity_rank, cat_forecast, severity)
           SELECT sounding_id, n, 270 + 10 * n, 4, true, 4 FROM sc_soundings, generate_series(1, 5) n ORDER BY 1, 2""",
        "UPDATE sc_turbulence_profiles SET z_m = 10",
        # Here a sounding has far fewer rows than the planner is told to expect.
        *(f"ALTER TABLE {table.name} ALTER sounding_id RESET (n_distinct)" for table in schema.results.values()),
        "ANALYZE",
        *(f"SET {name} = off" for name in ("enable_hashjoin", "enable_mergejoin")),
        *(f"SET {name} = 0" for name in ("parallel_setup_cost", "parallel_tuple_cost")),
        "SET min_parallel_table_scan_size = '1MB'",
    )


def whole_reads(database, sql):
    """The steps that read every sounding or result, from the table or through an index."""
    if database.path:
        plan = query(database, f"EXPLAIN QUERY PLAN {sql}")
        alias_search = {step[0] for step in plan if "LIST SUBQUERY" in step[-1] and "FROM stations" in sql}
        steps = [step[-1] for step in plan if step[1] not in alias_search]
        return [step for step in steps if re.match(r"SCAN (s|r|other)\b", step) or "AUTOMATIC" in step]
    pending, found = [query(database, f"EXPLAIN (FORMAT JSON) {sql}".replace("%", "%%"))[0][0][0]["Plan"]], []
    while pending:
        pending += (step := pending.pop()).get("Plans", [])
        bounded = {"Index Cond", "Recheck Cond"} & step.keys()
        if step.get("Relation Name", "sc_stations") != "sc_stations" and not bounded:
            found.append(f"{step['Node Type']} on {step['Relation Name']}")
    return found


def test_lookups_by_station_time_and_month_read_no_whole_table(db_url):
    with Database.open(db_url) as database:
        if not database.path:
            fill(database)
        with database.reading() as connection:
            ours = [
                str(filtered(view, **filters).compile(connection, compile_kwargs={"literal_binds": True}))
                for view in ("latest_guidance", *schema.results)
                for filters in FILTERS
            ]
        assert whole_reads(database, "SELECT * FROM layers WHERE shear_per_s > 0.1")
        assert len(STATEMENTS) >= 7
        assert {sql: steps for sql in (*STATEMENTS, *ours) if (steps := whole_reads(database, sql))} == {}
