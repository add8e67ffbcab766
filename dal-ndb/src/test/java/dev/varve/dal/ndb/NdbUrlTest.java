package dev.varve.dal.ndb;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.StoreException;
import dev.varve.dal.UrlFuzz;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.junit.Test;

public class NdbUrlTest {
  @Test
  public void everyPartIsRead() throws StoreException {
    assertThat(NdbUrl.parse("ndb://a:1186,b/fs_1?mysql=c:3306&user=me&mysql.sslMode=trust"))
        .isEqualTo(
            new NdbUrl("a:1186,b", "fs_1", "c:3306", Map.of("user", "me", "sslMode", "trust")));
    assertThat(NdbUrl.parse("ndb://a/fs")).isEqualTo(new NdbUrl("a", "fs", null, Map.of()));
  }

  @Test
  public void mistakesAreNamed() {
    for (String url :
        List.of(
            "ndb:",
            "ndb:///fs",
            "ndb://a:port/fs",
            "ndb://a:65536/fs",
            "ndb://a,/fs",
            "ndb://a/",
            "ndb://a/f`s")) {
      assertThatThrownBy(() -> NdbUrl.parse(url)).hasMessageContaining("not of the form");
    }
    for (String parameter : List.of("mysq=a", "mysql=a/b", "mysql", "user=")) {
      assertThatThrownBy(() -> NdbUrl.parse("ndb://a/fs?" + parameter))
          .hasMessageContaining("is not one of");
    }
  }

  @Test
  public void anyUrlIsEitherReadOrRefusedByName() throws IOException {
    UrlFuzz.run(
        "ndb:",
        "//a:1186,[::1]/fs?mysql=c:3306&user=me&mysql.sslMode=trust",
        url -> assertThat(NdbUrl.parse(url).database()).matches("\\w+"));
  }
}
