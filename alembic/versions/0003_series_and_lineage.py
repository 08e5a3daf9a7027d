"""Series by column and stretch of time, each network's parent, assumptions, and estimated MWh."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

RESTS_ON = (
    "EXISTS (SELECT 1 FROM runs WHERE runs.network_id = {0}) "
    "OR EXISTS (SELECT 1 FROM networks AS child WHERE child.parent_id = {0})"
)
IN_USE = "a run or another network rests on it"


def upgrade() -> None:
    add_columns()
    create_tables()
    mark_networks_of_studies()
    owner = "(SELECT network_id FROM series_layers WHERE series_layers.id = OLD.layer_id)"
    rules = [
        ("networks", "DELETE", RESTS_ON.format("OLD.id"), IN_USE),
        ("series_layers", "DELETE", RESTS_ON.format("OLD.network_id"), IN_USE),
        ("series_blocks", "DELETE", RESTS_ON.format(owner), IN_USE),
        *(
            (table, "UPDATE", "TRUE", "stored series never change")
            for table in ("series_layers", "series_blocks")
        ),
    ]
    if op.get_bind().dialect.name == "postgresql":
        any_run = "EXISTS (SELECT 1 FROM runs)"
        rules += [(table, "TRUNCATE", any_run, IN_USE) for table in ("series_layers", "series_blocks")]
    for rule in rules:
        refuse(*rule)


def add_columns():
    document = sa.JSON(none_as_null=True)
    for name in ("parent_id", "study_id", "made_by"):
        op.add_column("networks", sa.Column(name, sa.Text()))
    for table, name in (
        ("networks", "source"),
        ("networks", "layer_ids"),
        ("runs", "assumptions"),
        ("studies", "assumptions"),
    ):
        op.add_column(table, sa.Column(name, document))
    op.add_column("charges", sa.Column("estimated_mwh", sa.Double()))
    for name in ("parent_id", "study_id"):
        op.create_index(op.f(f"ix_networks_{name}"), "networks", [name])


def create_tables():
    op.create_table(
        "series_layers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("network_id", sa.Text(), nullable=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_series_layers")),
        sa.ForeignKeyConstraint(["network_id"], ["networks.id"], name=op.f("fk_series_layers_network_id")),
    )
    op.create_index(op.f("ix_series_layers_network_id"), "series_layers", ["network_id"])
    op.create_table(
        "series_blocks",
        sa.Column("layer_id", sa.Text(), nullable=False),
        sa.Column("stretch", sa.BigInteger(), nullable=False),
        sa.Column("series", sa.BigInteger(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("layer_id", "stretch", "series", name=op.f("pk_series_blocks")),
        sa.ForeignKeyConstraint(["layer_id"], ["series_layers.id"], name=op.f("fk_series_blocks_layer_id")),
    )
    op.create_index(op.f("ix_series_blocks_layer_id_series"), "series_blocks", ["layer_id", "series"])


def mark_networks_of_studies():
    """A study made any other network than its own that its runs are on. Billed ones stay as they are."""
    made = (
        "FROM runs JOIN studies ON studies.id = runs.study_id "
        "WHERE runs.network_id = networks.id AND studies.network_id <> networks.id"
    )
    billed = "SELECT 1 FROM runs JOIN revision_runs ON run_id = runs.id WHERE network_id = networks.id"
    op.execute(
        f"UPDATE networks SET made_by = 'study', study_id = (SELECT min(studies.id) {made}), "
        f"parent_id = (SELECT min(studies.network_id) {made}) WHERE EXISTS (SELECT 1 {made}) AND NOT EXISTS ({billed})"
    )


def refuse(table, event, condition, message):
    name = f"guard_{table}_{event.lower()}"
    if op.get_bind().dialect.name != "postgresql":
        op.execute(
            f"CREATE TRIGGER {name} BEFORE {event} ON {table} WHEN {condition} "
            f"BEGIN SELECT RAISE(ABORT, '{table}: {message}'); END"
        )
        return
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF {condition} THEN RAISE restrict_violation USING MESSAGE = '{table}: {message}'; END IF; "
        f"RETURN {'OLD' if event == 'DELETE' else 'NULL'}; END $$"
    )
    each = "" if event == "TRUNCATE" else "FOR EACH ROW"
    op.execute(f"CREATE TRIGGER {name} BEFORE {event} ON {table} {each} EXECUTE FUNCTION {name}()")
