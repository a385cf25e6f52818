"""Tables as registries and clinicians keep them: each is read rightly, or its doubt is named."""

import io

import pytest

import gemspy as gp


def totals(text, **options):
    """The number of people, the number of moves, and the time at risk."""
    lines = [line.strip(" ") for line in text.strip().splitlines()]
    stays = gp.read_histories(io.StringIO("\n".join(lines)), **options).stays
    at_risk = (stays["exit"] - stays["entry"]).sum()
    return stays["person"].nunique(), stays["next"].notna().sum(), round(at_risk, 2)


READ_AT_ONCE = {
    "cBioPortal and TCGA": (
        """#Patient\tAge\tStatus\tMonths
        #STRING\tNUMBER\tSTRING\tNUMBER
        PATIENT_ID\tAGE\tOS_STATUS\tOS_MONTHS
        a\t[Not Available]\t1:DECEASED\t3
        b\t50\t0:LIVING\t7.5
        c\t60\t1:DECEASED\t1""",
        (3, 2, 11.5),
    ),
    "a negated status": ("time,status\n4,Progressed\n6,Not Progressed\n1,Progressed", (3, 2, 11)),
    "msset": (
        "id,_from,_to,_status,_start,_stop,_trans\n1,1,2,1,0,4,1\n1,1,3,0,0,4,2\n1,2,3,1,4,6,3",
        (1, 2, 6),
    ),
    "stset": ("id,_st,_d,_t,_t0\n1,1,1,5,1\n2,0,,,\n3,1,0,9,0", (2, 1, 13)),
    "the missing date of SAS": (
        """id,diagnosis_date,relapse_date,death_date,last_contact_date
        1,01JAN2020,11JAN2020,.,21JAN2020
        2,01JAN2020,.,06JAN2020,06JAN2020""",
        (2, 2, 25),
    ),
    "a death of the disease beside any death": (
        "id,OS,OS.time,DSS,DSS.time\n1,1,5,1,5\n2,1,3,0,3\n3,0,9,0,9",
        (3, 2, 17),
    ),
}


@pytest.mark.parametrize("name", READ_AT_ONCE)
def test_a_published_convention_is_read_at_once(name):
    text, expected = READ_AT_ONCE[name]
    assert totals(text) == expected


def test_stays_may_be_given_by_their_length():
    text = "id,from,to,span\n1,1,2,3\n1,2,1,1\n1,1,3,2\n2,1,3,4"
    assert totals(text, columns={"length": "span"}) == (2, 4, 10)


def test_a_named_outcome_takes_no_further_event():
    text = "id,t,d,icu_days\n1,30,1,4\n2,50,0,\n3,40,1,9"
    assert totals(text, columns={"time": "t", "status": "d"}) == (3, 2, 120)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,time,state\n1,0,well\n1,3,well.\n2,0,well\n2,4,dead", "'well.' is taken for 'well'"),
        (
            "initial_state,dead_time,dead_status,ill_time\nwell.,3,1,1\nwell,4,0,",
            "'well.' is taken",
        ),
        ("time,status\n" + "2,relapse\n3,alive\n" * 6 + "4,relaspe", "'relaspe' is nearly"),
        ("time,status\n1,0\n2,1\n3,unknown\n4,1", "'unknown' is taken for a further cause"),
        (
            "ill_time,ill_status,dead_time,dead_status\n"
            "1,0,365,0\n2,0,730,0\n3,0,1096,0\n1,1,500,1",
            "different units",
        ),
    ],
)
def test_checks_that_need_no_vocabulary_warn(text, message):
    with pytest.warns(gp.GemspyWarning, match=message):
        totals(text)


def test_a_status_that_its_neighbour_contradicts_is_a_question():
    text = "os_months,os,vital\n9,1,Living\n3,0,Died\n8,1,Living\n2,0,Died\n7,1,Living"
    with pytest.raises(gp.AmbiguityError, match="'os'"):
        totals(text)
    assert totals(text, censored=1) == (5, 2, 29)


def test_an_event_that_was_not_watched_to_the_end_is_named():
    text = "id,ill_time,ill_status,dead_time,dead_status\n1,,,30,1\n2,40,0,100,0\n3,7,1,24,1"
    with pytest.warns(gp.GemspyWarning, match="For 2 people, 'ill_status'.*58%"):
        totals(text)


def test_samples_of_one_person_are_noticed_and_can_be_ignored():
    people = [*range(12), 3, 7]
    table = {
        "sample": [f"S{k}" for k in range(14)],
        "donor": [f"D{k}x" for k in people],
        "time": [k + 1 for k in people],
        "status": [k % 2 for k in people],
    }
    with pytest.warns(gp.GemspyWarning, match="2 rows repeat an earlier row's 'donor'"):
        codebook = gp.read_histories(table).codebook
    codebook = codebook.update({"sample": "unused", "donor": "person"}, further_rows="ignore")
    assert gp.read_histories(table, codebook=codebook).size == 12


def test_numbers_that_stay_text_are_named():
    table = {"time": range(1, 21), "status": [0, 1] * 10, "psa": [*map(str, range(19)), "<0.1"]}
    with pytest.warns(gp.GemspyWarning, match="'psa' holds numbers.*'<0.1'"):
        gp.read_histories(table, columns={"person": None})
