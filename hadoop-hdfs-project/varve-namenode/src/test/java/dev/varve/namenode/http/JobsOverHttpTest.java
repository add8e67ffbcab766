package dev.varve.namenode.http;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.varve.dal.Await;
import dev.varve.namenode.AuditLogCapturer;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.jobs.FakeJobRows;
import org.junit.Test;

/** A stalled job as WebHDFS, the metrics and the audit log show it. */
public class JobsOverHttpTest {
  @Test
  public void aStalledJobIsSeenAndCancelled() throws Exception {
    try (TestCluster cluster = TestCluster.builder().dataNodes(0).start();
        AuditLogCapturer audit = new AuditLogCapturer()) {
      WebClient web = new WebClient(cluster, 0);
      FakeJobRows.stall(cluster.nameNode(0).runner(), 7, "verify", "broken");
      JsonNode job = web.as("ann", "GET /?op=LISTJOBS").json().at("/Jobs/0");
      assertThat(job.get("state").asText()).isEqualTo("RUNNING");
      assertThat(job.at("/stall/error/message").asText()).isEqualTo("broken");
      awaitStalledJobs(web, 1);
      audit.take();

      String cancel = "POST /?op=CANCELJOB&jobid=7";
      assertThat(web.as("bob", cancel).refusal()).startsWith("403 AccessControlException");
      assertThat(web.as("ann", cancel, "Sec-Fetch-Site", "cross-site").refusal())
          .contains("another site");
      assertThat(web.as("ann", "GET /?op=CANCELJOB&jobid=7").status()).isEqualTo(400);
      assertThat(web.as("ann", "POST /?op=CANCELJOB&jobid=8").status()).isEqualTo(404);
      job = web.as("ann", cancel).json().get("Job");
      assertThat(job.get("state").asText()).isEqualTo("FAILED");
      assertThat(job.get("cancelledBy").asText()).isEqualTo("ann");
      assertThat(audit.take())
          .filteredOn(line -> line.contains("cmd=cancelJob\tsrc=7\t"))
          .extracting(line -> line.substring(0, line.indexOf(' ')))
          .containsExactly("allowed=false\tugi=bob", "allowed=true\tugi=ann");
      awaitStalledJobs(web, 0);
    }
  }

  private static void awaitStalledJobs(WebClient web, int count) throws Exception {
    Await.until(
        count + " jobs are stalled",
        () ->
            web.get("/prom")
                .text()
                .matches("(?s).*\nvarve_stalled_jobs\\{[^}]*} " + count + "\n.*"));
    JsonNode beans = web.get("/jmx?qry=Hadoop:service=NameNode,name=Varve*").json();
    assertThat(beans.findValues("StalledJobs")).isNotEmpty();
  }
}
