-- A PostgreSQL role that can read sondecast's views and none of the tables behind them.
-- Run it in sondecast's database, as a user who may create roles and grant on the views, after the first start.
-- Run it again after an upgrade, to include new views. Default privileges cannot do that: they would cover new
-- private tables too.
DO $$
DECLARE
    home pg_class;
    public_view regclass;
BEGIN
    SELECT * INTO home FROM pg_class WHERE oid = to_regclass('sc_version');
    IF NOT FOUND THEN
        RAISE 'sondecast has not used this database yet. Check its name, or start sondecast once.';
    END IF;
    IF to_regrole('sondecast_analyst') IS NULL THEN
        CREATE ROLE sondecast_analyst NOLOGIN;
    END IF;
    EXECUTE format('GRANT CONNECT ON DATABASE %I TO sondecast_analyst', current_database());
    EXECUTE format('GRANT USAGE ON SCHEMA %s TO sondecast_analyst', home.relnamespace::regnamespace);
    FOR public_view IN
        SELECT oid FROM pg_class WHERE relkind = 'v' AND relnamespace = home.relnamespace AND relowner = home.relowner
    LOOP
        EXECUTE format('GRANT SELECT ON %s TO sondecast_analyst', public_view);
    END LOOP;
END
$$;
