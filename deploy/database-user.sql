-- Gives Gridtoll a user that is no superuser, and owns its tables and nothing else. It may be run any number of times.
-- As a superuser, with psql 15 or later, in a database that holds only Gridtoll's tables:
--   SERVICE_PASSWORD=... psql --set user=gridtoll_service --file database-user.sql DATABASE
\set ON_ERROR_STOP on
\getenv password SERVICE_PASSWORD
BEGIN;

SELECT format('CREATE ROLE %I', :'user') WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = :'user') \gexec
ALTER ROLE :"user" LOGIN NOSUPERUSER NOCREATEDB NOCREATEROLE NOREPLICATION NOBYPASSRLS PASSWORD :'password';
GRANT USAGE, CREATE ON SCHEMA public TO :"user";

-- Migrations alter what is there, which only its owner may. Indexes and sequences follow their table.
SELECT format('ALTER TABLE public.%I OWNER TO %I', tablename, :'user')
FROM pg_tables WHERE schemaname = 'public' AND tableowner <> :'user' \gexec
SELECT format('ALTER FUNCTION %s OWNER TO %I', oid::regprocedure, :'user')
FROM pg_proc
WHERE pronamespace = 'public'::regnamespace AND prorettype = 'trigger'::regtype AND pg_get_userbyid(proowner) <> :'user' \gexec

COMMIT;
